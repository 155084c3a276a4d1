import { PosternError } from "./errors.js";

export interface Address {
  readonly host: string;
  readonly port: number;
}

const ADDRESS = /^(?:\[([0-9a-f:.]+)\]|([\w.-]{0,253}))(?::(\d{1,5}))?$/i;

/** Reads `host:port`, `[::1]:port` or, given a default port, a bare host. `:port` has an empty host. */
export function parseAddress(text: string, defaultPort?: number): Address {
  const match = text.trim() === "" ? null : ADDRESS.exec(text.trim());
  const port = match?.[3] === undefined ? defaultPort : Number(match[3]);
  if (match === null || port === undefined || port > 65535) {
    // The text is not repeated: it may be a URL with a password in it.
    throw new PosternError(
      "invalid_input",
      "the address is not of the form HOST:PORT",
      "Write it like db.example.com:5432 or [::1]:5432, with a port up to 65535.",
    );
  }
  return { host: match[1] ?? match[2] ?? "", port };
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** The two ends of a client's connection, as a load balancer reported them if there is one. */
export interface Peer {
  readonly remote: Address;
  readonly local: Address;
}
