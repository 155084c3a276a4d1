import { isIPv4, isIPv6, SocketAddress } from "node:net";

/** An IPv4 client of a dual-stack socket shows as `::ffff:1.2.3.4`. This gives `1.2.3.4`. */
export function plainIp(ip: string): string {
  return ip.replace(/^::ffff:(?=\d+\.)/i, "");
}

export function isLoopback(host: string): boolean {
  return host === "localhost" || host === "::1" || (isIPv4(host) && host.startsWith("127."));
}

/** The 4 or 16 bytes of a valid IP address. */
export function ipToBytes(ip: string): Buffer {
  if (isIPv4(ip)) return Buffer.from(ip.split(".").map(Number));
  // The URL parser writes an embedded IPv4 address in hexadecimal too.
  const [head = [], tail = []] = new URL(`http://[${ip.replace(/%.*/, "")}]`).hostname
    .slice(1, -1)
    .split("::")
    .map((half) => half.split(":").filter((group) => group !== ""));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return Buffer.from(groups.map((group) => group.padStart(4, "0")).join(""), "hex");
}

/** The usual spelling of an address of 4 or 16 bytes. */
export function ipFromBytes(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join(".");
  const address = bytes.toString("hex").replace(/.{4}(?!$)/g, "$&:");
  return plainIp(new SocketAddress({ address, family: "ipv6" }).address);
}

/** What limits per address count by: an IPv4 address, or an IPv6 /64, which one host often has. */
export function networkOf(ip: string): string {
  const plain = plainIp(ip);
  return isIPv6(plain) ? ipToBytes(plain).toString("hex", 0, 8) : plain;
}

export function isLoopbackUrl({ hostname }: URL): boolean {
  return isLoopback(hostname.replace(/[[\]]/g, ""));
}
