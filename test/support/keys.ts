import { certificateRequest } from "../../src/pki/certificate-request.js";
import { generateKeyPair } from "../../src/pki/keys.js";

/** An RSA key is slow to make, so this one serves wherever it does not matter whose key it is. */
export const { privateKey: key } = await generateKeyPair();
export const csr = certificateRequest(key);
