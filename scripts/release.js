// Builds and signs the client and agent as one file. See docs/guides/updates.md.
import { createPublicKey } from "node:crypto";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { bundle, importSource, root } from "./release/bundle.js";
import { licencesOf } from "./release/licences.js";
import { signingKey } from "./release/signing-key.js";

const USAGE = "Usage: npm run release -- [--key FILE] [--new-key] [--version X.Y.Z] [--out FOLDER]";

async function release({ key: keyFile, "new-key": isNewKey, version: wanted, out }) {
  const { encodeKey, fingerprintOf, parseVersion, releaseFileName, signRelease } =
    await importSource("updates/release.ts", "common/version.ts");
  const manifest = JSON.parse(await readFile(join(root, "package.json"), "utf8"));
  const version = parseVersion(wanted ?? manifest.version);
  // A key that was named and is missing is a slip: no one trusts a new one.
  const privateKey = await signingKey(
    keyFile ?? join(homedir(), ".config", "postern", "release.key"),
    isNewKey || keyFile === undefined,
  );
  const publicKey = createPublicKey(privateKey);

  const { code, inputs } = await bundle({ version, key: encodeKey(publicKey) });
  const licences = await licencesOf(root, inputs);
  // Clusters pass on this file alone, so it carries the licences itself.
  const comment = licences.split(/\r\n|[\r\n\u2028\u2029]/).map((line) => `// ${line}`.trimEnd());
  const content = Buffer.from(`${code}\n${comment.join("\n")}\n`);
  const signed = signRelease(version, content, privateKey);

  const name = releaseFileName(version);
  const path = join(out, name);
  await mkdir(out, { recursive: true });
  await writeFile(path, content, { mode: 0o755 });
  await writeFile(`${path}.sha256`, `${signed.sha256}  ${name}\n`);
  await writeFile(`${path}.sig`, `${JSON.stringify(signed, null, 2)}\n`);
  await writeFile(`${path}.licenses.txt`, licences);
  await writeFile(join(out, "release-keys.pem"), publicKey.export({ type: "spki", format: "pem" }));
  console.error(`Built ${version}, signed by ${fingerprintOf(signed.key)}.`);
  console.log(path);
}

try {
  const { values } = parseArgs({
    options: {
      key: { type: "string", default: process.env.POSTERN_RELEASE_KEY_FILE || undefined },
      "new-key": { type: "boolean" },
      version: { type: "string" },
      out: { type: "string", default: "release" },
      help: { type: "boolean" },
    },
  });
  if (values.help) console.log(USAGE);
  else await release(values);
} catch (error) {
  console.error(`error: ${error.message}\n${error.hint ? `hint: ${error.hint}` : USAGE}`);
  process.exitCode = error.code?.startsWith("ERR_PARSE_ARGS") ? 2 : 1;
}
