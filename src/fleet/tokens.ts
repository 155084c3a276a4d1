import { X509Certificate } from "node:crypto";
import type { RecordedTransaction } from "../audit/outbox.js";
import type { Actor } from "../audit/resource-changes.js";
import { PosternError } from "../common/errors.js";
import type { CreatedToken, TokenScope, TokenSummary } from "../contract/agents.js";
import type { Authorities } from "../identity/authorities.js";
import { digestOf, newToken } from "../identity/tokens.js";
import { pinOf } from "../pki/ca-pin.js";
import { checkScope } from "../policy/agent-scope.js";
import type { Store } from "../store/store.js";
import type { Transaction } from "../store/transaction.js";

const COLLECTION = "join_tokens";
const ID_LENGTH = 16;

/** The secrets with which agents join. Only their digests are stored, and an ID is the start of one. */
export class JoinTokens {
  constructor(
    private readonly store: Store,
    private readonly authorities: Authorities,
  ) {}

  create(
    transaction: RecordedTransaction,
    { ttl, scope = {}, max_joins }: { ttl: number; scope?: TokenScope; max_joins?: number },
    actor: Actor,
  ): Omit<CreatedToken, "proxy"> {
    checkScope(scope);
    const token = newToken();
    const key = digestOf(token);
    const expires = new Date(Date.now() + ttl);
    const value: TokenSummary = {
      id: key.slice(0, ID_LENGTH),
      type: "db",
      expires: expires.toISOString(),
      created_by: actor.user,
      joins_left: max_joins,
      scope,
    };
    transaction.write([{ collection: COLLECTION, key, value, expires }]);
    transaction.record({
      event: "join_token.create",
      ...actor,
      name: value.id,
      expires: value.expires,
      roles: ["Db"],
      join_method: "token",
      max_joins,
      scope,
    });
    const pins = this.authorities.trusted("host").map((pem) => pinOf(new X509Certificate(pem)));
    return { token, ca_pin: pins.join(","), ...value };
  }

  /** Counts one join against the token, if it is one. */
  async use({ write, hold }: Transaction, token: string): Promise<TokenSummary | undefined> {
    const key = digestOf(token);
    const found = (await this.store.get<TokenSummary>(COLLECTION, key))?.value;
    if (found?.joins_left === undefined) return found;
    // Many machines start together, and would otherwise keep overtaking each other.
    await hold(`join ${key}`);
    const record = await this.store.get<TokenSummary>(COLLECTION, key);
    if (record?.value.joins_left === undefined) return undefined;
    const joins_left = record.value.joins_left - 1;
    const value = joins_left > 0 ? { ...record.value, joins_left } : undefined;
    const expires = new Date(record.value.expires);
    write([{ collection: COLLECTION, key, value, expires, ifRevision: record.revision }]);
    return record.value;
  }

  async list(): Promise<TokenSummary[]> {
    const records = await this.store.list<TokenSummary>(COLLECTION);
    return records.map(({ value }) => value).sort((a, b) => a.expires.localeCompare(b.expires));
  }

  async remove(transaction: RecordedTransaction, idOrToken: string, actor: Actor): Promise<void> {
    const digest = digestOf(idOrToken);
    const record = (await this.store.list<TokenSummary>(COLLECTION)).find(
      ({ key, value }) => key === digest || value.id === idOrToken,
    );
    if (record === undefined) {
      throw new PosternError(
        "not_found",
        "there is no such token, or it has expired",
        "`postern tokens ls` lists them.",
      );
    }
    transaction.write([
      { collection: COLLECTION, key: record.key, value: undefined, ifRevision: record.revision },
    ]);
    transaction.record({ event: "join_token.delete", ...actor, name: record.value.id });
  }
}
