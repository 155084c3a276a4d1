import {
  AUTHENTICATION_OK,
  Backend,
  encodeNegotiateVersion,
  encodeNotice,
  type BackendMessage,
} from "../wire/backend.js";
import { frame } from "../wire/body.js";
import type { StartupRequest } from "./startup-request.js";

/** What the client hears at login: the server's own words, with the proxy's key and notices. */
export function greetingFor(
  { declinedOptions }: StartupRequest,
  fromServer: readonly BackendMessage[],
  cancelKey: Buffer,
  notices: readonly string[],
): Buffer {
  return Buffer.concat([
    ...(declinedOptions ? [encodeNegotiateVersion(declinedOptions)] : []),
    AUTHENTICATION_OK,
    ...fromServer.flatMap(({ type, body }) => [
      ...(type === Backend.Ready ? notices.map(encodeNotice) : []),
      frame(type, type === Backend.KeyData ? cancelKey : body),
    ]),
  ]);
}
