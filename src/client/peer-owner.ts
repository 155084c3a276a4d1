import { readFile } from "node:fs/promises";
import type { Socket } from "node:net";
import { endianness } from "node:os";
import { PosternError } from "../common/errors.js";

export const CAN_CHECK_OWNER = process.platform === "linux";

// The kernel hands the tables out in pieces, and can skip a row while other sockets come and go.
const ATTEMPTS = 3;
const LOOPBACK_6 = Buffer.concat([Buffer.alloc(15), Buffer.of(1)]);
const MAPPED_PREFIX = Buffer.concat([Buffer.alloc(10), Buffer.of(0xff, 0xff)]);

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

  for (const [table, spell] of tablesFor(remoteAddress)) {
    const ends = ` ${rowAddress(spell(remoteAddress), remotePort)} ${rowAddress(spell(localAddress), localPort)} `;
    const rows = (await readFile(table, "latin1").catch(() => "")).split("\n");
    for (const row of rows.filter((each) => each.includes(ends))) {
      const [, , , , , , , uid, , inode] = row.trim().split(/\s+/);
      // A socket that its process has closed has no inode, and is shown as root's.
      if (inode !== "0") return Number(uid);
    }
  }
  return undefined;
}

function tablesFor(address: string): [string, (address: string) => Buffer][] {
  if (address === "::1") return [["/proc/net/tcp6", () => LOOPBACK_6]];
  if (address.includes(":")) return [];
  const ipv4 = (text: string): Buffer => Buffer.from(text.split(".").map(Number));
  return [
    ["/proc/net/tcp", ipv4],
    // Java reaches IPv4 addresses through IPv6 sockets.
    ["/proc/net/tcp6", (text) => Buffer.concat([MAPPED_PREFIX, ipv4(text)])],
  ];
}

/** The tables show an address as 32-bit words in the machine's byte order. */
function rowAddress(address: Buffer, port: number): string {
  const words = endianness() === "LE" ? Buffer.from(address).swap32() : address;
  return `${words.toString("hex")}:${port.toString(16).padStart(4, "0")}`.toUpperCase();
}
