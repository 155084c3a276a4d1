import type { AuditEvent } from "../audit/events/types.js";
import type { Database } from "../resources/kinds.js";
import type { Standing } from "./assignment.js";
import type { AgentRecord } from "./records.js";

/** What a report has changed: a database, its address or its labels, or a refusal. */
export function claimEvents(agent: AgentRecord, before: Standing, after: Standing): AuditEvent[] {
  const common = { event: "agent.claim", host_id: agent.id, node_name: agent.name } as const;
  const served = ({ metadata, spec }: Database): AuditEvent => ({
    ...common,
    success: true,
    db_service: metadata.name,
    db_uri: spec.uri,
    db_labels: metadata.labels,
  });
  const eventsOf = ({ serving, refused }: Standing): AuditEvent[] => [
    ...serving.map(served),
    ...refused.map(({ database, reason }) => ({
      ...common,
      success: false,
      db_service: database,
      error: reason,
    })),
  ];
  const known = new Set(eventsOf(before).map((event) => JSON.stringify(event)));
  return eventsOf(after).filter((event) => !known.has(JSON.stringify(event)));
}
