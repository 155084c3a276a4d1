import type { VNode } from "preact";
import { printable } from "../../common/printable.js";
import type { DatabaseSummary } from "../../contract/databases.js";
import { Status } from "../ui/badge.js";
import { Button } from "../ui/button.js";
import { Table, type Column } from "../ui/table.js";

const HEALTH = {
  healthy: ["good", "Healthy"],
  unhealthy: ["bad", "Unreachable"],
  unknown: ["neutral", "Not checked"],
} as const;

interface DatabaseTableProps {
  databases: readonly DatabaseSummary[];
  onLabel: (label: string) => void;
  onConnect: (database: DatabaseSummary) => void;
}

export function DatabaseTable({ databases, onLabel, onConnect }: DatabaseTableProps): VNode {
  const columns: Column<DatabaseSummary>[] = [
    {
      title: "Name",
      cell: ({ name, description }) => (
        <>
          <strong>{name}</strong>
          <small>{description}</small>
        </>
      ),
    },
    {
      title: "Labels",
      class: "minor",
      cell: ({ labels }) => (
        <span class="tags">
          {Object.entries(labels)
            .filter(([key]) => !key.startsWith("teleport."))
            .map(([key, value]) => (
              <button
                type="button"
                class="tag"
                title="Filter by this label"
                onClick={() => onLabel(`${quoted(key)}=${quoted(value)}`)}
              >
                {`${key}=${value}`}
              </button>
            ))}
        </span>
      ),
    },
    {
      title: "Connect as",
      class: "minor muted",
      cell: ({ provisioned, db_users }) =>
        provisioned
          ? "Your own account"
          : db_users.map((user) => (user === "*" ? "any account" : user)).join(", "),
    },
    {
      title: "Health",
      class: "fit",
      cell: ({ health: { status, message = "" } }) => (
        <span title={printable(message)}>
          <Status tone={HEALTH[status][0]}>{HEALTH[status][1]}</Status>
        </span>
      ),
    },
    {
      title: "",
      class: "fit",
      cell: (database) => (
        <Button
          aria-label={`Connect to ${printable(database.name)}`}
          onClick={() => onConnect(database)}
        >
          Connect
        </Button>
      ),
    },
  ];
  return <Table label="Databases" columns={columns} rows={databases} rowKey={({ name }) => name} />;
}

function quoted(text: string): string {
  return /,|^\s|\s$/.test(text) ? `"${text}"` : text;
}
