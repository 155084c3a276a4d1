import type { Store } from "../../store/store.js";
import { transact } from "../../store/transaction.js";
import { digestOf, newToken } from "../tokens.js";

export const SSO_TICKETS = "sso_tickets";

/** Short-lived values that a token gets back once, from whichever server shares the store. */
export class Tickets<Value> {
  constructor(
    private readonly store: Store,
    private readonly purpose: string,
  ) {}

  async issue(value: Value, lifetime: number, token = newToken()): Promise<string> {
    const expires = new Date(Date.now() + lifetime);
    await this.store.commit([{ collection: SSO_TICKETS, key: this.keyOf(token), value, expires }]);
    return token;
  }

  take(token: string): Promise<Value | undefined> {
    const key = this.keyOf(token);
    return transact(this.store, async ({ write }) => {
      const record = await this.store.get<Value>(SSO_TICKETS, key);
      if (record === undefined) return undefined;
      write([{ collection: SSO_TICKETS, key, value: undefined, ifRevision: record.revision }]);
      return record.value;
    });
  }

  private keyOf(token: string): string {
    return `${this.purpose}/${digestOf(token)}`;
  }
}
