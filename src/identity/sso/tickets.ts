import { codeOf } from "../../common/errors.js";
import type { Store } from "../../store/store.js";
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

  async take(token: string): Promise<Value | undefined> {
    const key = this.keyOf(token);
    const record = await this.store.get<Value>(SSO_TICKETS, key);
    if (record === undefined) return undefined;
    try {
      const ifRevision = record.revision;
      await this.store.commit([{ collection: SSO_TICKETS, key, value: undefined, ifRevision }]);
      return record.value;
    } catch (error) {
      if (codeOf(error) === "conflict") return undefined;
      throw error;
    }
  }

  private keyOf(token: string): string {
    return `${this.purpose}/${digestOf(token)}`;
  }
}
