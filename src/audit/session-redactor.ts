import { Recent } from "../common/recent.js";
import type { Dialect } from "../sql/tokens.js";
import type { SessionEvent } from "./events/types.js";
import { redactError, redactPacket, redactSetting } from "./redact/messages.js";
import { redactStatement, type Redacted, type Values } from "./redact/statement.js";

const NO_VALUES: Values = [];
const SYNTAX_ERROR = "42601";
/** Past this, a statement's secrets are looked for again in its text if it fails. */
const MAX_KEPT_CHARACTERS = 64 * 1024;

/** Redacts one session's events. An error may repeat a secret of an earlier event, so it keeps them. */
export class SessionRedactor {
  private recent: Recent<number, readonly string[]> | undefined;
  /** A Bind's own event follows its query's, and must give away no more than that. */
  private lastBind: { given: Values; redacted: Values } | undefined;

  statement(
    ei: number,
    sql: string,
    parameters: Values | undefined,
    dialect: Dialect,
  ): Redacted | undefined {
    const redacted = redactStatement(sql, parameters ?? NO_VALUES, dialect);
    if (redacted === undefined) return undefined;
    this.keep(ei, redacted.forms);
    if (parameters !== undefined) {
      this.lastBind = { given: parameters, redacted: redacted.parameters };
      queueMicrotask(() => (this.lastBind = undefined));
    }
    return redacted;
  }

  error(
    error: string,
    { queryEi, queryText, sqlstate }: { queryEi: number; queryText?: string; sqlstate?: string },
    dialect: Dialect,
  ): string {
    const forms =
      this.recent?.get(queryEi) ?? redactStatement(queryText ?? "", NO_VALUES, dialect)?.forms;
    return redactError(error, forms ?? [], sqlstate === SYNTAX_ERROR);
  }

  event(event: SessionEvent): SessionEvent {
    switch (event.event) {
      case "db.session.start": {
        const { startup_parameters: given, error, message } = event;
        const entries = Object.entries(given ?? {});
        const redacted = entries.map(
          ([name, value]) => [name, redactSetting(name, value)] as const,
        );
        return {
          ...event,
          startup_parameters: given && Object.fromEntries(redacted),
          error: error && redactError(error, [], false),
          message: message && redactError(message, [], false),
        };
      }
      case "db.session.malformed_packet":
        return { ...event, payload: event.payload && redactPacket(event.payload) };
      case "db.session.postgres.statements.bind":
        return { ...event, parameters: this.bindParameters(event.parameters) };
      default:
        return event;
    }
  }

  /** As copies, since a slice would keep its whole statement in memory, outside every limit. */
  private keep(ei: number, forms: readonly string[]): void {
    if (forms.reduce((sum, form) => sum + form.length + 1, 0) > MAX_KEPT_CHARACTERS) return;
    this.recent ??= new Recent(16);
    this.recent.set(ei, structuredClone(forms));
  }

  private bindParameters(parameters: Values): Values {
    const { given, redacted } = this.lastBind ?? {};
    const isSame =
      given?.length === parameters.length && given.every((value, at) => value === parameters[at]);
    if (isSame && redacted !== undefined) return redacted;
    return redactStatement("", parameters, { standardStrings: true })?.parameters ?? parameters;
  }
}
