import { isUtf8 } from "node:buffer";
import iconv from "iconv-lite";
import { PosternError } from "../../common/errors.js";

export const MAX_FILE_BYTES = 10 * 1024 * 1024;

/** How each encoding begins, in hex: with its byte-order mark, or with an ASCII character. */
const OPENINGS: readonly [RegExp, string][] = [
  [/^(0000feff|000000..)/, "utf-32be"],
  [/^(fffe0000|..000000)/, "utf-32le"],
  [/^(feff|00..)/, "utf-16be"],
  [/^(fffe|..00)/, "utf-16le"],
];

/** The text of a file in any Unicode encoding, with LF line ends and no byte-order marks. */
export function decodeResourceFile(bytes: Uint8Array, fileName: string): string {
  if (bytes.length > MAX_FILE_BYTES) {
    throw new PosternError(
      "too_large",
      `${fileName} is larger than the limit of 10 MiB`,
      "Split it into several files.",
    );
  }
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const opening = buffer.toString("hex", 0, 4);
  const encoding = OPENINGS.find(([start]) => start.test(opening))?.[1];
  const text = (encoding === undefined ? buffer.toString() : iconv.decode(buffer, encoding))
    .replace(/\r+\n|\r/g, "\n")
    // Files joined with cat have a mark at each seam.
    .replace(/^\uFEFF+/gm, "");

  const refuse = (offset: number, cause: string, hint: string): never => {
    const line = text.slice(0, offset).split("\n").length;
    throw new PosternError("invalid_input", `${fileName}:${line}: ${cause}`, hint);
  };
  if (encoding === undefined && !isUtf8(buffer)) {
    refuse(
      text.indexOf("\uFFFD"),
      "this line is not UTF-8, and the file does not say which code page it is in",
      "Save the file as UTF-8.",
    );
  }
  const control = text.search(/(?![\t\n\u007F-\u009F])\p{Cc}/u);
  if (control >= 0) {
    refuse(control, "this line holds a control character", "Remove it, and save as plain text.");
  }
  return text;
}
