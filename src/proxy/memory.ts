/** What each session may hold without asking, so that small statements never wait for large ones. */
const FREE_BYTES = 256 * 1024;
const LEAST_POOL_BYTES = 64 * 1024 * 1024;

interface Tally {
  bytes: number;
}

/**
 * Bounds the statement text that the proxy holds at once: messages that are arriving or unanswered,
 * and prepared statements. One person can fill only half of it.
 */
export class StatementMemory {
  private readonly limit: number;
  private readonly total: Tally = { bytes: 0 };
  private readonly people = new Map<string, Tally & { sessions: number }>();

  constructor(maxMessageBytes: number) {
    this.limit = Math.max(4 * maxMessageBytes, LEAST_POOL_BYTES);
  }

  open(user: string): Allowance {
    const [total, limit] = [this.total, this.limit];
    const person = this.people.get(user) ?? { bytes: 0, sessions: 0 };
    this.people.set(user, person);
    person.sessions++;

    let charged = 0;
    const growth = (held: number): number => Math.max(0, held - FREE_BYTES) - charged;
    const hold = (held: number): void => {
      const more = growth(held);
      charged += more;
      person.bytes += more;
      total.bytes += more;
    };
    return {
      personalLimit: limit / 2,
      hold,
      fits: (held) => {
        const more = growth(held);
        return more <= 0 || (total.bytes + more <= limit && person.bytes + more <= limit / 2);
      },
      close: () => {
        hold(0);
        if (--person.sessions === 0) this.people.delete(user);
      },
    };
  }
}

/** One session's part of the memory. Sizes are all that the session would hold, not changes. */
export interface Allowance {
  readonly personalLimit: number;
  fits(held: number): boolean;
  hold(held: number): void;
  close(): void;
}
