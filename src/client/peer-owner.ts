import { readFile } from "node:fs/promises";
import type { Socket } from "node:net";
import { endianness } from "node:os";
import { PosternError } from "../common/errors.js";
import { ipToBytes } from "../common/ip.js";

export const CAN_CHECK_OWNER = process.platform === "linux";

// The kernel hands the tables out in pieces, and can skip a row while other sockets come and go.
const ATTEMPTS = 3;
const IPV6_TABLES = [["/proc/net/tcp6", ""]] as const;
// Java reaches IPv4 addresses through IPv6 sockets.
const IPV4_TABLES = [
  ["/proc/net/tcp", ""],
  ["/proc/net/tcp6", "::ffff:"],
] as const;

/** Refuses a loopback connection unless a process of our own user made it. For Linux. */
export async function requireOwnProcess(socket: Socket): Promise<void> {
  let owner: number | undefined;
  for (let attempt = 0; attempt < ATTEMPTS && owner === undefined; attempt++) {
    owner = await ownerOfPeer(socket);
  }
  if (owner !== undefined && owner === process.geteuid?.()) return;
  throw new PosternError(
    "access_denied",
    owner === undefined
      ? "this tunnel cannot tell which user of this computer is connecting"
      : `this tunnel belongs to another user of this computer than uid ${owner}`,
    "Start a tunnel of your own. Its owner can also share this one, with --allow-other-users.",
  );
}

async function ownerOfPeer(socket: Socket): Promise<number | undefined> {
  const { remoteAddress, remotePort, localAddress, localPort } = socket;
  if (!remoteAddress || !remotePort || !localAddress || !localPort) return undefined;

  if (remoteAddress.includes(":") && remoteAddress !== "::1") return undefined;

  for (const [table, prefix] of remoteAddress === "::1" ? IPV6_TABLES : IPV4_TABLES) {
    const ends = ` ${rowAddress(prefix + remoteAddress, remotePort)} ${rowAddress(prefix + localAddress, localPort)} `;
    const rows = (await readFile(table, "latin1").catch(() => "")).split("\n");
    for (const row of rows.filter((each) => each.includes(ends))) {
      const [, , , , , , , uid, , inode] = row.trim().split(/\s+/);
      // A socket that its process has closed has no inode, and is shown as root's.
      if (inode !== "0") return Number(uid);
    }
  }
  return undefined;
}

/** The tables show an address as 32-bit words in the machine's byte order. */
function rowAddress(address: string, port: number): string {
  const words = endianness() === "LE" ? ipToBytes(address).swap32() : ipToBytes(address);
  return `${words.toString("hex")}:${port.toString(16).padStart(4, "0")}`.toUpperCase();
}
