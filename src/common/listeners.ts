import type { Logger } from "./logger.js";

/** Those who want to hear of something. One that throws is logged, and the others still hear. */
export class Listeners<News extends unknown[] = []> {
  private readonly all = new Set<(...news: News) => unknown>();

  constructor(
    private readonly what: string,
    private readonly logger: Logger,
  ) {}

  /** The result takes it off again. */
  add(listener: (...news: News) => unknown): () => void {
    this.all.add(listener);
    return () => void this.all.delete(listener);
  }

  /** Calls each at once, and resolves when all are done. Never rejects. */
  async tell(...news: News): Promise<void> {
    const told = Array.from(this.all, async (listener) => {
      try {
        await listener(...news);
      } catch (error) {
        this.logger.error({ err: error }, `a part of the server failed to follow ${this.what}`);
      }
    });
    await Promise.all(told);
  }
}
