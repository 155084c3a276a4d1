import type { Readable } from "node:stream";
import { PosternError } from "../../common/errors.js";
import { KeyDecoder, type Key } from "./keys.js";

const MAX_TYPED_AHEAD = 8 * 1024 * 1024;
/** What a key counts for beside its text. */
const KEY_WEIGHT = 16;

export interface KeyboardEvents {
  /** Returns whether there was work to interrupt. If not, Ctrl-C is queued like any key. */
  readonly onInterrupt: () => boolean;
  readonly onFailure: (error: PosternError) => void;
}

/** Keys in order. Input is read all the time, so that Ctrl-C gets past what was typed ahead. */
export class Keyboard {
  ended = false;
  private readonly decoder = new KeyDecoder();
  private keys: Key[] = [];
  private first = 0;
  private weight = 0;
  private wake: (() => void) | undefined;

  constructor(
    private readonly input: Readable,
    private readonly events: KeyboardEvents,
  ) {
    input.on("data", this.receive).on("end", this.end).on("error", this.end).resume();
  }

  take(): Key | undefined {
    const key = this.keys[this.first];
    if (key === undefined) return undefined;
    this.weight -= weigh(key);
    if (++this.first * 2 >= this.keys.length) {
      this.keys = this.keys.slice(this.first);
      this.first = 0;
    }
    return key;
  }

  peekAll(): Key[] {
    return this.keys.slice(this.first);
  }

  /** Resolves when there is a key, the input has ended or the time is up. */
  async wait(milliseconds?: number): Promise<void> {
    if (this.keys.length > 0 || this.ended) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.wake = resolve;
      // Input that arrived while the thread was busy is read before the time counts as up.
      if (milliseconds !== undefined) timer = setTimeout(() => setImmediate(resolve), milliseconds);
    });
    clearTimeout(timer);
  }

  close(): void {
    this.input.off("data", this.receive).pause();
    this.clear();
    this.end();
  }

  private readonly receive = (chunk: Buffer): void => {
    for (const key of this.decoder.decode(chunk)) {
      if (key === "interrupt") {
        this.clear();
        if (this.events.onInterrupt()) continue;
      }
      this.keys.push(key);
      this.weight += weigh(key);
      if (this.weight > MAX_TYPED_AHEAD) {
        const message = "more than 8 MiB of input was waiting to be run";
        const hint = "Run long scripts with psql, through `postern db connect`.";
        this.events.onFailure(new PosternError("too_large", message, hint));
        return;
      }
    }
    if (this.keys.length > 0) this.wake?.();
  };

  private readonly end = (): void => {
    this.ended = true;
    this.wake?.();
  };

  private clear(): void {
    this.keys = [];
    this.first = 0;
    this.weight = 0;
  }
}

function weigh(key: Key): number {
  return KEY_WEIGHT + (typeof key === "string" ? 0 : key.text.length);
}
