import { isAscii, isUtf8 } from "node:buffer";
import iconv from "iconv-lite";

/** PostgreSQL's names for encodings, where iconv-lite has them under another or means another. */
const ICONV_NAMES = new Map([
  ["LATIN5", "iso-8859-9"],
  ["LATIN6", "iso-8859-10"],
  ["LATIN7", "iso-8859-13"],
  ["LATIN8", "iso-8859-14"],
  ["LATIN9", "iso-8859-15"],
  ["LATIN10", "iso-8859-16"],
  ["WIN866", "cp866"],
  ["WIN874", "cp874"],
  ["UHC", "cp949"],
  ["EUC_CN", "gb2312"],
  ["EUC_JIS_2004", "euc-jp"],
  ["SHIFT_JIS_2004", "shift_jis"],
]);

function iconvName(encoding: string): string {
  return ICONV_NAMES.get(encoding) ?? encoding;
}

/**
 * Text from bytes in one of PostgreSQL's encodings. If they are not valid in it, or it is one that
 * cannot be read here, every byte outside ASCII is spelled `\xNN`, so that nothing is lost.
 */
export function decodeText(bytes: Buffer, encoding: string): string {
  if (encoding === "UTF8" || encoding === "SQL_ASCII") {
    const text = bytes.toString();
    if (!text.includes("\ufffd") || isUtf8(bytes)) return text;
  } else if (isAscii(bytes)) {
    return bytes.toString("latin1");
  } else if (iconv.encodingExists(iconvName(encoding))) {
    const text = iconv.decode(bytes, iconvName(encoding), { stripBOM: false });
    if (!text.includes("\ufffd")) return text;
  }
  return spellOut(bytes);
}

export function encodeText(text: string, encoding: string): Buffer {
  const name = iconvName(encoding);
  return iconv.encodingExists(name) ? iconv.encode(text, name) : Buffer.from(text);
}

const SPELLED = Array.from({ length: 128 }, (_, low) =>
  Buffer.from(`\\x${(128 + low).toString(16)}`).readUInt32BE(),
);

function spellOut(bytes: Buffer): string {
  const spelled = Buffer.allocUnsafe(bytes.length * 4);
  let at = 0;
  for (const byte of bytes) {
    at =
      byte < 128
        ? spelled.writeUInt8(byte, at)
        : spelled.writeUInt32BE(SPELLED[byte - 128] ?? 0, at);
  }
  return spelled.toString("latin1", 0, at);
}
