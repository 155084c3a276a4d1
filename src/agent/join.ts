import { ApiClient } from "../client/api-client.js";
import { claimedAuthority } from "../client/first-contact.js";
import { newSigningKey } from "../client/signing.js";
import { formatAddress, type Address } from "../common/address.js";
import { PosternError } from "../common/errors.js";
import { VERSION } from "../common/package.js";
import { decodeText, readFileBytes } from "../common/text-file.js";
import { parsePins, pinOf } from "../pki/ca-pin.js";
import { certificateRequest } from "../pki/certificate-request.js";
import type { IdentityFile } from "../pki/identity-file.js";

const MAX_TOKEN_BYTES = 1024;

export interface JoinDetails {
  /** The token, or with a slash in it the path of a file that holds it. */
  readonly token: string;
  readonly caPin: string;
  readonly name: string;
}

/** Trades a token for an identity. The token goes only to a server that the pinned CA vouches for. */
export async function joinCluster(
  address: Address,
  { token, caPin, name }: JoinDetails,
  signal: AbortSignal,
): Promise<IdentityFile> {
  const pins = parsePins(caPin);
  if (!/^[\w.-]{1,253}$/.test(name)) {
    throw new PosternError(
      "invalid_input",
      `${JSON.stringify(name)} cannot be an agent's name`,
      "Give up to 253 letters, digits, dots and hyphens, with --name.",
    );
  }
  const secret = token.includes("/")
    ? decodeText(await readFileBytes(token, MAX_TOKEN_BYTES))
    : token;
  const authority = await claimedAuthority(address);
  if (!pins.includes(pinOf(authority))) {
    throw new PosternError(
      "untrusted_server",
      `the CA of ${formatAddress(address)} does not match the CA pin, so the token was not sent`,
      "Check the address, and take the pin from `postern tokens add`.",
    );
  }
  const key = newSigningKey();
  const request = { token: secret.trim(), name, version: VERSION, csr: certificateRequest(key) };
  const api = new ApiClient({ address, cas: [authority.toString()] });
  const joined = await api.call("POST /v1/agents/join", request, { signal });
  return { proxy: formatAddress(address), key, cert: joined.cert, cas: joined.host_cas };
}
