import type { ComponentChildren, VNode } from "preact";
import { changeText } from "../../contract/access-text.js";
import type { AccessImpact } from "../../contract/holding.js";
import type { ChangeOutcome, ResourceOutcome } from "../../contract/resources.js";
import { counted, sentence } from "../lib/format.js";
import { Badge } from "../ui/badge.js";
import { Notice } from "../ui/states.js";
import { Table, type Column } from "../ui/table.js";

const ACTION_TONES = {
  created: "good",
  updated: "accent",
  deleted: "bad",
  reset: "warn",
  unchanged: "neutral",
} as const;

const LINE_KINDS = new Map([
  ["+", "added"],
  ["-", "removed"],
  ["@", "hunk"],
]);

const IMPACT_COLUMNS: Column<AccessImpact["changes"][number]>[] = [
  { title: "Person", class: "fit", cell: ({ user }) => <strong>{user}</strong> },
  {
    title: "Effect",
    class: "fit",
    cell: ({ effect }) =>
      effect === "gain" ? <Badge tone="good">gains</Badge> : <Badge tone="bad">loses</Badge>,
  },
  { title: "Database", class: "fit", cell: ({ db_service }) => db_service },
  { title: "What", cell: changeText },
];

export function resourceId({ kind, name }: { kind: string; name: string }): string {
  return `${kind}/${name}`;
}

/** What a change would do: its warnings, its diffs, and who gains or loses access. */
export function Preview({ of }: { of: ChangeOutcome }): VNode {
  return (
    <>
      {of.warnings.map((warning) => (
        <Notice tone="warn">{sentence(warning)}</Notice>
      ))}
      {of.resources.map((resource) => (
        <ResourceDiff of={resource} />
      ))}
      {of.access && of.resources.length > 0 && <Impact of={of.access} />}
    </>
  );
}

export function ResourceDiff(props: { of: ResourceOutcome; title?: ComponentChildren }): VNode {
  const { action, diff } = props.of;
  return (
    <section class="card">
      <header class="card-head">
        <h3>{props.title ?? resourceId(props.of)}</h3>
        <Badge tone={ACTION_TONES[action]}>{action}</Badge>
      </header>
      {diff ? (
        <pre class="diff">
          {diff
            .trimEnd()
            .split("\n")
            .map((line) => (
              <div class={LINE_KINDS.get(line.charAt(0))}>{line}</div>
            ))}
        </pre>
      ) : (
        <p class="card-body muted">
          {diff === "" && action === "updated"
            ? "Only a secret differs, and secrets are never shown."
            : "No difference to show."}
        </p>
      )}
    </section>
  );
}

function Impact({ of: { changes, truncated, unknown = [] } }: { of: AccessImpact }): VNode {
  if (changes.length === 0) {
    return unknown.length > 0 ? (
      <Notice tone="warn">
        Who gains or loses access is not known in full: see the warnings above.
      </Notice>
    ) : (
      <Notice tone="good">No one gains or loses access.</Notice>
    );
  }
  const people = new Set(changes.map(({ user }) => user)).size;
  return (
    <section class="card">
      <header class="card-head">
        <h3>Who gains or loses access</h3>
        <small>{`${truncated || unknown.length > 0 ? "The list is incomplete: at least " : ""}${counted(people, "user")}`}</small>
      </header>
      <Table
        label="Who gains or loses access"
        columns={IMPACT_COLUMNS}
        rows={changes}
        rowKey={(change) => JSON.stringify(change)}
      />
    </section>
  );
}
