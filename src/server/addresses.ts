import { isIP } from "node:net";
import { hostname } from "node:os";
import { formatAddress, type Address } from "../common/address.js";
import type { Config } from "../config/load.js";

const isWildcard = (host: string): boolean => host === "0.0.0.0" || host === "::";

/** A bound address, and the name that it was resolved from, which is what people will type. */
export interface Listener extends Address {
  readonly name?: string;
}

export function listenerOf(asked: Address, bound: Address): Listener {
  const isName = isIP(asked.host) === 0 && !isWildcard(bound.host);
  return isName ? { ...bound, name: asked.host.toLowerCase().replace(/\.$/, "") } : bound;
}

/** How the listener is reached from its own host. */
export function ownAddress({ host, port }: Address): Address {
  return { host: isWildcard(host) ? "127.0.0.1" : host, port };
}

/** The address in links and identity files. */
export function publicAddress({ publicAddresses: [first] }: Config, bound: Listener): string {
  const host = first?.host ?? bound.name ?? (isWildcard(bound.host) ? "localhost" : bound.host);
  return formatAddress({ host, port: first?.port ?? bound.port });
}

/** The names in the host certificate. */
export function hostNames({ publicAddresses }: Config, bound: Listener): string[] {
  const machine = hostname().toLowerCase();
  const names = [
    ...publicAddresses.map(({ host }) => host),
    "localhost",
    "127.0.0.1",
    "::1",
    ownAddress(bound).host,
    ...(bound.name === undefined ? [] : [bound.name]),
    ...(/^[a-z\d][a-z\d.-]*$/.test(machine) ? [machine] : []),
  ];
  return [...new Set(names)];
}
