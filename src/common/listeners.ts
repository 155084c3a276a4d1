import type { Logger } from "./logger.js";

/** Those who want to hear of something. One that throws is logged, and the others still hear. */
export class Listeners {
  private readonly all = new Set<() => void>();

  constructor(
    private readonly what: string,
    private readonly logger: Logger,
  ) {}

  /** The result takes it off again. */
  add(listener: () => void): () => void {
    this.all.add(listener);
    return () => void this.all.delete(listener);
  }

  tell(): void {
    for (const listener of this.all) {
      try {
        listener();
      } catch (error) {
        this.logger.error({ err: error }, `a part of the server failed to follow ${this.what}`);
      }
    }
  }
}
