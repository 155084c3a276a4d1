// Preloaded into the programs that the manual runs. Real password hashes and new RSA keys would be
// half of each page's time, and no page is about them.
import crypto from "node:crypto";
import { syncBuiltinESMExports } from "node:module";
import { promisify } from "node:util";

const { scrypt, generateKeyPair } = crypto;
const generate = promisify(generateKeyPair);

crypto.scrypt = (password, salt, length, _, done) =>
  scrypt(password, salt, length, { N: 16 }, done);

crypto.generateKeyPair = Object.assign((...given) => generateKeyPair(...given), {
  async [promisify.custom](type, options) {
    if (type !== "rsa") return generate(type, options);
    const privateKey = process.env.POSTERN_TEST_RSA_KEY;
    const publicKey = crypto.createPublicKey(privateKey).export(options.publicKeyEncoding);
    return { privateKey, publicKey };
  },
});
syncBuiltinESMExports();
