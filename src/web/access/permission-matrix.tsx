import type { VNode } from "preact";
import { groundsText } from "../../contract/access-text.js";
import type { AccessTableResponse, Holder } from "../../contract/provision.js";
import { sentence } from "../lib/format.js";
import { Badge } from "../ui/badge.js";

type DatabaseObject = AccessTableResponse["objects"][number];

/** A row for each way in which someone reaches an object. */
export function PermissionMatrix({ objects }: { objects: readonly DatabaseObject[] }): VNode {
  return (
    <div class="table">
      <table class="matrix" aria-label="Permissions">
        <thead>
          <tr>
            {["Object", "Person", "Permissions", "Through"].map((title) => (
              <th scope="col" class={title === "Through" ? "minor" : undefined}>
                {title}
              </th>
            ))}
          </tr>
        </thead>
        {objects.map(({ db_name, kind, schema, name, holders }) => (
          <tbody>
            {(holders.length > 0 ? holders : [undefined]).map((holder, index) => (
              <tr>
                {index === 0 && (
                  <th scope="rowgroup" rowSpan={Math.max(1, holders.length)}>
                    <code>{`${schema}.${name}`}</code>
                    <small>{`${kind} in ${db_name}`}</small>
                  </th>
                )}
                {holder ? (
                  <HolderCells of={holder} />
                ) : (
                  <td class="muted" colSpan={3}>
                    No one
                  </td>
                )}
              </tr>
            ))}
          </tbody>
        ))}
      </table>
    </div>
  );
}

function HolderCells({ of: holder }: { of: Holder }): VNode {
  const grounds = groundsText(holder);
  const through = {
    db_permissions: "Their roles' permissions",
    db_roles: `Database role ${holder.db_role ?? ""}`,
    db_users: `Shared account ${holder.db_user}`,
    account: `Owned by or granted to the account ${holder.db_user}`,
    marker_role: `Granted to the marker role ${holder.db_role ?? ""}`,
    public: `PUBLIC, as ${holder.db_user}`,
  };
  return (
    <>
      <td class="fit">
        <strong>{holder.user}</strong>
      </td>
      <td>
        <span class="tags">
          {holder.permissions.map(({ permission, columns }) => (
            <>
              <Badge tone={permission === "SELECT" ? "neutral" : "accent"}>{permission}</Badge>
              {columns && <small>only {columns.join(", ")}</small>}
            </>
          ))}
        </span>
        {grounds && <small>{sentence(grounds)}</small>}
      </td>
      <td class="muted minor">{through[holder.through]}</td>
    </>
  );
}
