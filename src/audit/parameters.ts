import { createHash } from "node:crypto";
import type { LoggedEvent } from "../contract/audit.js";
import type { Values } from "./redact/statement.js";

type CappedValue = NonNullable<LoggedEvent["db_query_parameters_capped"]>[number];

/** Cuts values to `maxBytes`. A value in base64 is measured and digested decoded. */
export function capValues(
  values: Values,
  base64: readonly number[],
  maxBytes: number,
): { values: Values; capped: CappedValue[] } {
  const capped: CappedValue[] = [];
  const encoded = new Set(base64);
  const kept = values.map((value, index) => {
    if (value === null || value.length * 3 <= maxBytes) return value;
    const position = index + 1;
    const encoding = encoded.has(position) ? "base64" : "utf8";
    const bytes = Buffer.from(value, encoding);
    if (bytes.length <= maxBytes) return value;

    const sha256 = createHash("sha256").update(bytes).digest("hex");
    capped.push({ position, length: bytes.length, sha256 });
    let end = maxBytes;
    while (encoding === "utf8" && isInsideCharacter(bytes.readUInt8(end))) end--;
    return bytes.toString(encoding, 0, end);
  });
  return { values: kept, capped };
}

function isInsideCharacter(byte: number): boolean {
  return (byte & 0xc0) === 0x80;
}
