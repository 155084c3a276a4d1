import { X509Certificate } from "node:crypto";
import type { KeysOf } from "../audit/events.js";
import type { AuditLog } from "../audit/log.js";
import { codeOf, PosternError } from "../common/errors.js";
import type { CreatedToken, TokenScope, TokenSummary } from "../contract/agents.js";
import type { Authorities } from "../identity/authorities.js";
import { digestOf, newToken } from "../identity/tokens.js";
import { pinOf } from "../pki/ca-pin.js";
import { checkScope } from "../policy/agent-scope.js";
import type { Store } from "../store/store.js";

const COLLECTION = "join_tokens";
const ID_LENGTH = 16;

/** Who acts, in the keys of an audit event. */
export type Actor = Omit<KeysOf<"join_token.delete">, "name">;

/** The secrets with which agents join. Only their digests are stored, and an ID is the start of one. */
export class JoinTokens {
  constructor(
    private readonly store: Store,
    private readonly authorities: Authorities,
    private readonly audit: AuditLog,
  ) {}

  async create(
    { ttl, scope = {}, max_joins }: { ttl: number; scope?: TokenScope; max_joins?: number },
    actor: Actor,
  ): Promise<Omit<CreatedToken, "proxy">> {
    checkScope(scope);
    const token = newToken();
    const key = digestOf(token);
    const expires = new Date(Date.now() + ttl);
    const value: TokenSummary = {
      id: key.slice(0, ID_LENGTH),
      type: "db",
      expires: expires.toISOString(),
      created_by: actor.user ?? "",
      joins_left: max_joins,
      scope,
    };
    await this.store.commit([{ collection: COLLECTION, key, value, expires }]);
    await this.audit.record({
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
  async use(token: string): Promise<TokenSummary | undefined> {
    const key = digestOf(token);
    while (true) {
      const record = await this.store.get<TokenSummary>(COLLECTION, key);
      if (record?.value.joins_left === undefined) return record?.value;
      const joins_left = record.value.joins_left - 1;
      const value = joins_left > 0 ? { ...record.value, joins_left } : undefined;
      const expires = new Date(record.value.expires);
      try {
        await this.store.commit([
          { collection: COLLECTION, key, value, expires, ifRevision: record.revision },
        ]);
        return record.value;
      } catch (error) {
        if (codeOf(error) !== "conflict") throw error;
      }
    }
  }

  async list(): Promise<TokenSummary[]> {
    const records = await this.store.list<TokenSummary>(COLLECTION);
    return records.map(({ value }) => value).sort((a, b) => a.expires.localeCompare(b.expires));
  }

  async remove(idOrToken: string, actor: Actor): Promise<void> {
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
    await this.store.commit([{ collection: COLLECTION, key: record.key, value: undefined }]);
    await this.audit.record({ event: "join_token.delete", ...actor, name: record.value.id });
  }
}
