import { isIP } from "node:net";
import type { Readable } from "node:stream";
import type { Address, Peer } from "../../common/address.js";
import { PosternError } from "../../common/errors.js";
import { ipFromBytes, ipToBytes } from "../../common/ip.js";
import { readExactly } from "../../common/streams.js";

const V1_START = "PROXY";
const V1_MAX_BYTES = 107;
const V2_SIGNATURE = Buffer.from("\r\n\r\n\0\r\nQUIT\n", "latin1");
const V2_MAX_BYTES = 4096;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
/** The size of an address, by the byte for family and transport: TCP over IPv4, and over IPv6. */
const V2_ADDRESS_BYTES = new Map([
  [0x11, 4],
  [0x21, 16],
]);

/** How many bytes `startsProxyHeader` needs. Whatever a client sends first is at least this long. */
export const TELLING_BYTES = 5;

export function startsProxyHeader(first: Buffer): boolean {
  return first.toString("latin1") === V1_START || first.equals(V2_SIGNATURE.subarray(0, 5));
}

/**
 * Takes a PROXY protocol header, version 1 or 2, from the stream. It gives no addresses for a
 * load balancer's own connection, such as a health check.
 */
export async function readProxyHeader(stream: Readable): Promise<Peer | undefined> {
  const first = await readExactly(stream, TELLING_BYTES);
  return first.toString("latin1") === V1_START ? readVersion1(stream) : readVersion2(stream, first);
}

async function readVersion1(stream: Readable): Promise<Peer | undefined> {
  let line = V1_START;
  while (!line.endsWith("\n")) {
    if (line.length === V1_MAX_BYTES) throw malformed();
    line += (await readExactly(stream, 1)).toString("latin1");
  }
  if (/^PROXY UNKNOWN( .*)?\r\n$/.test(line)) return undefined;
  const [, family, remote = "", local = "", remotePort, localPort] =
    /^PROXY TCP([46]) ([\da-fA-F:.]+) ([\da-fA-F:.]+) (\d{1,5}) (\d{1,5})\r\n$/.exec(line) ?? [];
  const address = (ip: string, port: number): Address => {
    if (isIP(ip) !== Number(family) || port > 65535) throw malformed();
    return { host: ipFromBytes(ipToBytes(ip)), port };
  };
  return { remote: address(remote, Number(remotePort)), local: address(local, Number(localPort)) };
}

async function readVersion2(stream: Readable, first: Buffer): Promise<Peer | undefined> {
  const header = Buffer.concat([first, await readExactly(stream, 16 - first.length)]);
  const length = header.readUInt16BE(14);
  if (!header.subarray(0, 12).equals(V2_SIGNATURE) || length > V2_MAX_BYTES) throw malformed();
  const body = await readExactly(stream, length);
  if (header[12] === V2_LOCAL || (header[12] === V2_PROXY && header[13] === 0)) return undefined;
  const size = V2_ADDRESS_BYTES.get(header.readUInt8(13));
  if (header[12] !== V2_PROXY || size === undefined || length < 2 * size + 4) throw malformed();
  const address = (index: number): Address => ({
    host: ipFromBytes(body.subarray(index * size, (index + 1) * size)),
    port: body.readUInt16BE(2 * size + 2 * index),
  });
  return { remote: address(0), local: address(1) };
}

function malformed(): PosternError {
  return new PosternError(
    "protocol_violation",
    "the PROXY protocol header is malformed",
    "Have the load balancer send version 1 or 2, for TCP.",
  );
}
