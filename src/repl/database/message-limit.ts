const MAX_ROW_BYTES = 16 * 1024 * 1024;
const HEADER_BYTES = 5;

/**
 * Takes out of the server's bytes what the shell will not show, before `pg` collects it in memory:
 * COPY data, and any message past the limit, for which a short one stands in.
 */
export class MessageLimit {
  private partialHeader: Buffer = Buffer.alloc(0);
  private bodyLeft = 0;
  private skipping = false;

  filter(chunk: Buffer): Buffer[] {
    const bytes =
      this.partialHeader.length > 0 ? Buffer.concat([this.partialHeader, chunk]) : chunk;
    const kept: Buffer[] = [];
    let from = 0;
    let at = 0;
    for (;;) {
      const body = Math.min(this.bodyLeft, bytes.length - at);
      at += body;
      this.bodyLeft -= body;
      if (this.skipping) from = at;
      if (bytes.length - at < HEADER_BYTES) break;

      const type = String.fromCharCode(bytes.readUInt8(at));
      const length = bytes.readUInt32BE(at + 1);
      if (length < 4) throw new Error("the database sent a malformed message");
      this.bodyLeft = 1 + length;
      this.skipping = type === "d" || length > MAX_ROW_BYTES;
      if (this.skipping) {
        kept.push(bytes.subarray(from, at));
        if (type !== "d") kept.push(standIn(type, length));
      }
    }
    kept.push(bytes.subarray(from, at));
    this.partialHeader = Buffer.from(bytes.subarray(at));
    return kept.filter((piece) => piece.length > 0);
  }
}

/** An error stays an error. Anything else becomes a notice, so that the statement goes on. */
function standIn(type: string, length: number): Buffer {
  const what = type === "D" ? "A row" : "A message";
  const size = Math.ceil(length / 2 ** 20);
  const fields = [
    "SERROR",
    "C54000",
    `M${what} of ${size} MiB is not shown. The shell's limit is ${MAX_ROW_BYTES / 2 ** 20} MiB.`,
    "HSelect a part of it, as with left(column, 1000), or use psql through `postern db connect`.",
  ];
  const message = Buffer.from(`${type === "E" ? "E" : "N"}....${fields.join("\0")}\0\0`);
  message.writeUInt32BE(message.length - 1, 1);
  return message;
}
