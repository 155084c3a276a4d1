import { randomUUID } from "node:crypto";
import type { AuditLog } from "../audit/log.js";
import { MINUTE } from "../common/duration.js";
import type { PosternError } from "../common/errors.js";
import { plainIp } from "../common/ip.js";
import type { Identity } from "../policy/identity.js";
import { addressKeys, requestedFields, startKeys, type Arrival } from "./arrival.js";

const STRANGERS_PER_MINUTE = 300;
const STRANGERS_TEXT = 63;

/** Records the connections that were refused before they had a Grant. */
export class Refusals {
  private strangers = 0;
  private window: NodeJS.Timeout | undefined;

  constructor(private readonly audit: AuditLog) {}

  /** `identity` is what a certificate of this cluster claims, whether or not it still holds. */
  record(arrival: Arrival, identity: Identity | undefined, error: PosternError): void {
    // Events queue in memory while the log cannot be written, so that is no time to add any.
    if (this.audit.failure()) return;
    if (identity === undefined) return this.recordStranger(arrival, error);

    const recorder = this.audit.session(requestedFields(arrival, identity));
    recorder.event({ ...startKeys(arrival), success: false, error: error.message });
    const { pinnedIp } = identity;
    const hasMoved =
      pinnedIp !== undefined && plainIp(pinnedIp) !== plainIp(arrival.peer.remote.host);
    if (error.code === "too_many" || hasMoved) {
      recorder.event({
        event: "client.disconnect",
        ...addressKeys(arrival),
        reason: error.message,
      });
    }
  }

  /** Ends the minute, with one event for the strangers past its limit. */
  flush(): void {
    const unlisted = this.strangers - STRANGERS_PER_MINUTE;
    clearTimeout(this.window);
    this.window = undefined;
    this.strangers = 0;
    if (unlisted <= 0) return;
    this.audit
      .session({
        sid: randomUUID(),
        user: "",
        db_service: "",
        db_uri: "",
        db_name: "",
        db_user: "",
      })
      .event({
        event: "db.session.start",
        success: false,
        error: `${unlisted} more connections with no certificate of this cluster were refused within a minute`,
      });
  }

  /** A full disk stops every session, so those with no certificate get little of it. */
  private recordStranger(arrival: Arrival, error: PosternError): void {
    this.window ??= setTimeout(() => this.flush(), MINUTE).unref();
    if (++this.strangers > STRANGERS_PER_MINUTE) return;
    const { dbName, dbUser } = arrival.request;
    this.audit
      .session({
        ...requestedFields(arrival),
        db_name: dbName.slice(0, STRANGERS_TEXT),
        db_user: dbUser.slice(0, STRANGERS_TEXT),
      })
      .event({
        ...startKeys(arrival),
        startup_parameters: undefined,
        success: false,
        error: error.message,
      });
  }
}
