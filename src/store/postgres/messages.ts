// Messages between servers ride on NOTIFY. Any account can send and hear those, so they are sealed.
import type { Query } from "./database.js";
import type { Sealer } from "./sealer.js";

export const EVERYONE = "postern";
/** A payload has fewer than 8,000 bytes. */
const PIECE_LENGTH = 7900;
const MAX_PIECES = 10_000;

export type Message =
  | { readonly type: "beat"; readonly id: string }
  | {
      readonly type: "question";
      readonly id: string;
      readonly from: string;
      readonly topic: string;
      readonly body?: unknown;
    }
  | {
      readonly type: "answer";
      readonly id: string;
      readonly from: string;
      readonly body?: unknown;
      readonly failed?: true;
    };

/** One server's own channel, as an identifier that needs no quotes. */
export function channelOf(sealer: Sealer, serverId: string): string {
  return `postern_${sealer.digest(`channel ${serverId}`).toString("hex", 0, 16)}`;
}

/** Within a transaction, the message goes when that commits. Its pieces arrive together. */
export async function send(
  query: Query,
  sealer: Sealer,
  channel: string,
  message: Message,
): Promise<void> {
  const text = sealer.seal(channel, JSON.stringify(message)).toString("base64");
  const count = Math.ceil(text.length / PIECE_LENGTH);
  const pieces = Array.from(
    { length: count },
    (_, at) => `${at + 1}/${count}:${text.slice(at * PIECE_LENGTH, (at + 1) * PIECE_LENGTH)}`,
  );
  await query("SELECT pg_notify($1, piece) FROM unnest($2::text[]) piece", [channel, pieces]);
}

/** Puts the notifications of one connection together again, and drops what is not ours. */
export class Inbox {
  private pieces: string[] = [];

  constructor(private readonly sealer: Sealer) {}

  add(channel: string, payload: string): Message | undefined {
    const [, number, count, piece = ""] = /^(\d+)\/(\d+):(.*)$/.exec(payload) ?? [];
    if (number === "1" || this.pieces.length >= MAX_PIECES) this.pieces = [];
    this.pieces.push(piece);
    if (number !== count) return undefined;
    const plain = this.sealer.open(channel, Buffer.from(this.pieces.splice(0).join(""), "base64"));
    return plain && (JSON.parse(plain.toString()) as Message);
  }
}
