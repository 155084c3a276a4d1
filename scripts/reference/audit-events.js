import { actor, connection } from "../../src/audit/events/keys.ts";
import { SESSION_KEYS } from "../../src/audit/events/session.ts";
import { auditEventSchema } from "../../src/audit/schema.ts";
import { blocks, code, codes, fenced, link, table } from "./markdown.js";
import { keyList } from "./types.js";

const EXAMPLE = {
  ei: 0,
  event: "lock.created",
  code: "TLK00I",
  uid: "0f6d3c1e-52b7-4a09-9e41-7c2a8b5d6f30",
  time: "2030-01-31T09:00:00.000Z",
  cluster_name: "postern.example.com",
  user: "alice",
  name: "lost-laptop",
  target: { user: "bob" },
  lock: { target: { user: "bob" } },
};

const INTRODUCTION = `The log has one event on each line; this one is spread out to be read. A code that ends in \`I\` is
information, and one in \`W\` or \`E\` a failure. [A JSON Schema](../../schemas/audit-event.schema.json) of all events
ships with the package. Below, a key with no type is text, and one that is not always there is left out when it is empty.
The exception is a session's \`db_roles\`, which is there exactly when the account is provisioned.`;

export function auditEventsPage() {
  const events = Object.entries(auditEventSchema().definitions);
  const [[, first]] = events;
  const common = Object.entries(first.properties).filter(([key]) =>
    events.every(([, { required }]) => required.includes(key)),
  );
  // Of two groups that an event has, the earlier takes the keys that they share.
  const groups = { session: SESSION_KEYS, actor, connection };
  const overview = events.map(([name, { properties, description }]) => [
    link(code(name), name),
    codes(properties.code.enum),
    description,
  ]);
  return blocks(
    "# Audit events",
    fenced("json", JSON.stringify(EXAMPLE, null, 2)),
    INTRODUCTION,
    table(["Event", "Codes", "When"], overview),
    "## Shared keys",
    `Every event has ${codes(common.map(([key]) => key))}.`,
    Object.entries(groups).map(([name, keys]) => `The ${name} keys: ${keyList(keys)}.`),
    "## Each event",
    events.map(([name, event]) => sectionOf(name, event, Object.fromEntries(common), groups)),
  );
}

function sectionOf(name, { properties, required, description }, common, groups) {
  let own = Object.keys(properties).filter((key) => !(key in common));
  const shared = [];
  for (const [group, keys] of Object.entries(groups)) {
    if (!Object.keys(keys).every((key) => own.includes(key))) continue;
    own = own.filter((key) => !(key in keys));
    shared.push(link(group, "Shared keys"));
  }
  const line = (title, keys) =>
    keys.length > 0 &&
    `- ${title}: ${keyList(Object.fromEntries(keys.map((key) => [key, properties[key]])))}`;
  const always = own.filter((key) => required.includes(key));
  const sometimes = own.filter((key) => !required.includes(key));
  const lines = [
    line("Always", always),
    line("Where they apply", sometimes),
    shared.length > 0 && `- Shared keys: ${shared.join(", ")}`,
  ];
  return [`### ${name}`, `${description}.`, lines.filter(Boolean).join("\n")];
}
