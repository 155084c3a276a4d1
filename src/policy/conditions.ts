// One side of a role, filled in for one person. Whatever fails to evaluate does so towards refusal:
// in allow it matches nothing, and in deny everything.
import { messageOf } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import { compilePredicate, type PredicateScope } from "../resources/expression/compile.js";
import type { Facts, Person } from "../resources/expression/scopes.js";
import { compileTemplate } from "../resources/expression/template.js";
import type { Database } from "../resources/kinds.js";
import type { RoleConditions, Side } from "../resources/kinds/role-conditions.js";
import { accountName } from "../sql/account-name.js";
import { truncateName } from "../sql/name-limit.js";
import { compileLabelSelector } from "./labels.js";

/** Permissions on the database objects whose labels match. */
export interface ObjectRule {
  readonly match: Record<string, string[]>;
  readonly permissions: string[];
}

/** Whether a condition holds. An absent one does, and one that fails to evaluate does only in deny. */
export function holds(
  source: string | undefined,
  scope: PredicateScope,
  facts: Facts,
  side: Side,
): boolean {
  if (source === undefined || source.trim() === "") return true;
  try {
    return compilePredicate(source, scope)(facts);
  } catch {
    return side === "deny";
  }
}

export class BoundConditions {
  /** Templates that gave nothing or failed, for `explain`. */
  readonly remarks: string[] = [];
  readonly labels: Record<string, string[]> | undefined;
  readonly expression: string | undefined;
  readonly dbUsers: readonly string[];
  readonly dbNames: readonly string[];
  readonly dbRoles: readonly string[];
  readonly dbPermissions: readonly ObjectRule[];
  readonly matchesLabels: (database: Database) => boolean;

  constructor(
    readonly written: RoleConditions,
    private readonly side: Side,
    private readonly user: Person,
  ) {
    const { db_labels = {}, db_labels_expression = "", db_permissions = [] } = written;
    this.labels =
      Object.keys(db_labels).length > 0 ? this.selector(db_labels, "db_labels") : undefined;
    this.expression = db_labels_expression.trim() === "" ? undefined : db_labels_expression;
    const matches = compileLabelSelector(this.labels ?? {});
    this.matchesLabels = (database) => matches(database.metadata.labels);

    // PostgreSQL would cut a longer name short, and a deny must still meet what is left.
    const names = (field: "db_users" | "db_names" | "db_roles"): string[] =>
      this.expand(written[field], field).map((name) =>
        side === "deny" || field === "db_roles" ? truncateName(name) : name,
      );
    this.dbUsers = names("db_users");
    if (side === "deny" && this.dbUsers.includes(truncateName(user.name))) {
      // A provisioned account with a long name is shortened in another way.
      this.dbUsers = [...new Set([...this.dbUsers, accountName(user.name)])];
    }
    this.dbNames = names("db_names");
    this.dbRoles = names("db_roles");
    this.dbPermissions = db_permissions.map(({ match, permissions }) => ({
      match: this.selector(match, "db_permissions"),
      permissions: [...new Set(permissions)].sort(),
    }));
  }

  /** Allow needs the labels and the expression, where it has both. For deny, either is enough. */
  matchesDatabase(database: Database): boolean {
    if (this.expression === undefined) return this.matchesLabels(database);
    if (this.labels !== undefined) {
      const byLabels = this.matchesLabels(database);
      if (byLabels === (this.side === "deny")) return byLabels;
    }
    return holds(this.expression, "labels", { user: this.user, resource: database }, this.side);
  }

  /** Fills in the templates of a list. */
  expand(entries: readonly string[] | undefined, field: string): string[] {
    const expanded = (entries ?? []).flatMap((entry) =>
      this.orElse(field, ["*"], [], () => this.values(entry, field)),
    );
    return [...new Set(expanded)];
  }

  private selector(written: Record<string, string[]>, field: string): Record<string, string[]> {
    return this.orElse<Record<string, string[]>>(field, { "*": ["*"] }, {}, () => {
      const entries = new Map<string, string[]>();
      for (const [template, values] of Object.entries(written)) {
        const [key] = this.values(template, field);
        if (key === undefined) return {};
        if (entries.has(key)) throw new Error(`the key ${quote(key)} comes twice`);
        entries.set(key, this.expand(values, field).sort());
      }
      const selector = Object.fromEntries([...entries].sort(([a], [b]) => (a < b ? -1 : 1)));
      compileLabelSelector(selector); // A trait may have made a bad regular expression.
      return selector;
    });
  }

  private values(entry: string, field: string): string[] {
    const values = compileTemplate(entry)(this.user);
    if (values.length === 0) {
      this.remarks.push(`${this.side}.${field}: ${entry} expands to nothing for ${this.user.name}`);
    }
    return values;
  }

  private orElse<T>(field: string, everything: T, nothing: T, evaluate: () => T): T {
    try {
      return evaluate();
    } catch (error) {
      const effect = this.side === "deny" ? "denies everything" : "allows nothing";
      this.remarks.push(
        `${this.side}.${field}: a template fails, and so ${effect}: ${messageOf(error)}`,
      );
      return this.side === "deny" ? everything : nothing;
    }
  }
}
