/** Connects Ctrl-C to whatever is running. */
export class Interrupter {
  private current: AbortController | undefined;

  /** Whether the running work has been interrupted, and has yet to end. */
  get isInterrupting(): boolean {
    return this.current?.signal.aborted === true;
  }

  async during<T>(work: (interrupt: AbortSignal) => Promise<T>): Promise<T> {
    this.current = new AbortController();
    try {
      return await work(this.current.signal);
    } finally {
      this.current = undefined;
    }
  }

  /** Returns whether anything was running. */
  interrupt(): boolean {
    this.current?.abort();
    return this.current !== undefined;
  }
}
