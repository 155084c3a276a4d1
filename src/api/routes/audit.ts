import { formatCheckpoint } from "../../audit/verify/verify.js";
import {
  Activity,
  ActivityQuery,
  AuditStatus,
  EventPageQuery,
  ExportQuery,
  TailQuery,
  Verification,
  VerifyRequest,
} from "../../contract/audit.js";
import type { Access } from "../../policy/access.js";
import { requireRule } from "../../policy/rules.js";
import type { ApiContext } from "../context.js";
import { route, type App } from "../route.js";
import {
  JSON_LINES,
  listing,
  openEndedStream,
  readingOptions,
  toFilter,
  wholeStream,
} from "./audit-streams.js";
import { liveSessionRoutes } from "./live-sessions.js";
import { recordingRoutes } from "./recordings.js";

const EVENTS = listing("event");

export function auditRoutes(app: App, context: ApiContext): void {
  searchRoutes(app, context);
  integrityRoutes(app, context);
  liveSessionRoutes(app, context);
  recordingRoutes(app, context);
}

function searchRoutes(app: App, context: ApiContext): void {
  route(
    app,
    {
      method: "GET",
      path: "/v1/audit/events",
      summary: "A page of audit events, by default the newest first",
      query: EventPageQuery,
      produces: "application/json; charset=utf-8",
    },
    async ({ query: { limit = 100, cursor, order, shorten, ...filter }, ...exchange }) => {
      const options = readingOptions(context, exchange, EVENTS);
      const newestFirst = order !== "oldest";
      const input = { filter: toFilter(filter), limit, cursor, newestFirst, shorten };
      return context.audit.reader.run("page", input, options);
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/audit/export",
      summary: "All matching audit events, oldest first, as JSON lines or CSV",
      query: ExportQuery,
      produces: JSON_LINES,
    },
    ({ query: { format = "jsonl", last, shorten, ...filter }, ...exchange }) => {
      const options = readingOptions(context, exchange, EVENTS);
      const input = { filter: toFilter(filter), format, last, shorten };
      exchange.reply.header("content-disposition", `attachment; filename="audit.${format}"`);
      if (format === "csv") exchange.reply.type("text/csv; charset=utf-8");
      return wholeStream(context.audit.reader.stream("exportEvents", input, options));
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/audit/tail",
      summary: "Audit events as they happen, as JSON lines with empty lines to keep it open",
      query: TailQuery,
      produces: JSON_LINES,
    },
    ({ query: { last = 0, shorten, ...filter }, ...exchange }) => {
      const options = readingOptions(context, exchange, EVENTS);
      const input = { filter: toFilter(filter), last, shorten };
      return openEndedStream(context.audit.reader.stream("follow", input, options), options.signal);
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/audit/activity",
      summary: "Counts of matching audit events over time",
      query: ActivityQuery,
      response: Activity,
    },
    ({ query: { buckets = 60, ...filter }, ...exchange }) => {
      const options = readingOptions(context, exchange, EVENTS);
      return context.audit.reader.run("activity", { filter: toFilter(filter), buckets }, options);
    },
  );
}

/** These speak of the whole log, so a rule whose `where` picks sessions is not enough. */
function wholeLog(access: Access): () => boolean {
  requireRule(access, "event", "read");
  return () => true;
}

function integrityRoutes(app: App, context: ApiContext): void {
  route(
    app,
    {
      method: "GET",
      path: "/v1/audit/status",
      summary: "The audit log's health, public key, newest checkpoint and sinks",
      response: AuditStatus,
    },
    async ({ caller }) => {
      wholeLog(caller.access);
      const { audit } = context;
      await audit.seal();
      const { checkpoint } = audit;
      return {
        failure: audit.log.failure()?.message,
        public_key: audit.publicKey,
        checkpoint: formatCheckpoint(checkpoint),
        first_file: checkpoint.first_file,
        file: checkpoint.file,
        sinks: audit.sinks.status,
        verification: audit.lastVerification,
      };
    },
  );

  route(
    app,
    {
      method: "POST",
      path: "/v1/audit/verify",
      summary: "Reads the whole audit log and checks it against its checkpoints",
      body: VerifyRequest,
      adminAction: false,
      response: Verification,
    },
    async ({ body: { expect, from_file: fromFile }, ...exchange }) => {
      const options = readingOptions(context, exchange, wholeLog);
      const { audit } = context;
      const verification = await audit.verify({ expect, fromFile }, options);
      if (expect === undefined && fromFile === undefined) audit.lastVerification = verification;
      return verification;
    },
  );
}
