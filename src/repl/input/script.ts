import type { Readable } from "node:stream";
import { TextDecoder } from "node:util";
import { PosternError } from "../../common/errors.js";
import type { Dialect } from "../../sql/tokens.js";
import type { Screen } from "../render/screen.js";
import { isLongerThan, type InputEvent, type LineInput } from "./line-input.js";

const LINE_END = /\r\n|\r(?=[^])|\n/;

/** Lines from a pipe or a file. With no one there to ask, the script stops where it is in doubt. */
export class ScriptInput implements LineInput {
  private readonly chunks: AsyncIterator<Buffer, undefined>;
  private decoder: TextDecoder | undefined;
  private text = "";
  private ended = false;

  constructor(
    private readonly input: Readable,
    private readonly errors: Screen,
    private readonly maxChars: number,
  ) {
    this.chunks = input[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  }

  async read(): Promise<InputEvent> {
    for (;;) {
      const end = LINE_END.exec(this.text);
      const text = this.text.slice(0, end?.index);
      if (isLongerThan(text, this.maxChars)) return { kind: "too-long", text };
      if (end !== null) {
        this.text = this.text.slice(end.index + end[0].length);
        return { kind: "line", text };
      }
      if (this.ended) return { kind: "end" };
      const { value } = await this.chunks.next();
      this.text += this.decode(value);
      this.ended ||= value === undefined;
      if (value === undefined && this.text !== "") this.text += "\n";
    }
  }

  showAside(text: Iterable<string>): void {
    this.errors.write(text);
  }

  discardOversized(_start: string, _dialect: Dialect, message: string): Promise<void> {
    this.errors.write(message);
    this.stop();
    return Promise.resolve();
  }

  discardCopyData(): void {
    this.stop();
  }

  distrustRest(): void {
    this.stop();
  }

  close(): void {
    this.input.destroy();
  }

  private stop(): void {
    this.errors.write("The rest of the script was not run.\n");
    this.text = "";
    this.ended = true;
  }

  private decode(chunk: Buffer | undefined): string {
    const encoding = chunk?.[0] === 0xff ? "utf-16le" : chunk?.[0] === 0xfe ? "utf-16be" : "utf-8";
    this.decoder ??= new TextDecoder(encoding, { fatal: true });
    try {
      const text = this.decoder.decode(chunk, { stream: chunk !== undefined });
      if (!text.includes("\0")) return text;
    } catch {
      // The same answer as for a zero byte.
    }
    throw new PosternError(
      "invalid_input",
      "the script is not UTF-8 text, or UTF-16 with a byte-order mark",
      "Save it as UTF-8 and run what is left of it.",
    );
  }
}
