import { isIP } from "node:net";
import { parseAddress } from "../common/address.js";
import { ipFromBytes, ipToBytes, isLoopback } from "../common/ip.js";
import type { Database } from "../resources/kinds.js";

const LOOPBACK = "loopback:";

/**
 * What two databases share when a certificate cannot tell them apart. An agent can dial any port
 * and a certificate names none, so the port counts only for loopback, which every host has.
 */
export function addressKeys({ spec }: Database): string[] {
  const { host, port } = parseAddress(spec.uri, 5432);
  const instance = spec.gcp?.instance_id && `${spec.gcp.project_id ?? ""}/${spec.gcp.instance_id}`;
  return [host, spec.tls?.server_name || host, instance || host].map((written) => {
    const name = isIP(written)
      ? ipFromBytes(ipToBytes(written))
      : written.toLowerCase().replace(/\.$/, "");
    return isLoopback(name) ? `${LOOPBACK}${port}` : name;
  });
}

export function isLoopbackKey(key: string): boolean {
  return key.startsWith(LOOPBACK);
}
