import { SquareTerminal } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { DatabaseSummary } from "../../contract/databases.js";
import { sentence } from "../lib/format.js";
import { pageUrl } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import { Button } from "../ui/button.js";
import { CodeBlock } from "../ui/code.js";
import { Dialog } from "../ui/dialog.js";
import { Checklist, Field, Select } from "../ui/field.js";
import { Notice } from "../ui/states.js";
import { commandsFor } from "./commands.js";

export function ConnectDialog(props: { database: DatabaseSummary; onClose: () => void }): VNode {
  const { name, provisioned, db_users, db_names, db_roles, health } = props.database;
  const session = useSession();
  const [dbUser, setDbUser] = useState(provisioned ? session.user : (exact(db_users)[0] ?? ""));
  const [dbName, setDbName] = useState(exact(db_names)[0] ?? "postgres");
  const [roles, setRoles] = useState(db_roles);
  // Naming no role means all of them.
  const dbRoles = roles.length < db_roles.length ? roles : [];
  const lacksRole = provisioned && db_roles.length > 0 && roles.length === 0;

  const open = (): void => {
    const target = { db: name, db_user: dbUser, db_name: dbName, db_role: dbRoles };
    window.open(pageUrl("terminal", target), "_blank", "noopener");
    props.onClose();
  };

  return (
    <Dialog title={`Connect to ${name}`} shape="wide" onClose={props.onClose} onSubmit={open}>
      {health.status === "unhealthy" && (
        <Notice tone="warn">{sentence(health.message ?? "the last health check failed")}</Notice>
      )}
      <div class="connect">
        <section class="stack">
          <h3>In the browser</h3>
          <NameField label="Database name" allowed={db_names} value={dbName} onChange={setDbName} />
          {provisioned ? (
            <Field
              label="Database user"
              hint="Your own account, enabled while you are connected."
              disabled
              value={dbUser}
            />
          ) : (
            <NameField
              label="Database user"
              allowed={db_users}
              value={dbUser}
              onChange={setDbUser}
            />
          )}
          {provisioned && db_roles.length > 0 && (
            <Checklist
              label="Database roles"
              options={db_roles}
              chosen={roles}
              onChange={setRoles}
            />
          )}
          {lacksRole && <small role="status">Choose at least one role.</small>}
          <Button type="submit" look="primary" icon={SquareTerminal} disabled={lacksRole} autofocus>
            Open terminal
          </Button>
        </section>
        <section class="stack">
          <h3>From your computer</h3>
          {commandsFor(session, { service: name, dbUser, dbName, dbRoles }).map(([title, text]) => (
            <div class="field">
              <small>{title}</small>
              <CodeBlock name="command" text={text} language="shell" />
            </div>
          ))}
        </section>
      </div>
    </Dialog>
  );
}

interface NameFieldProps {
  label: string;
  allowed: readonly string[];
  value: string;
  onChange: (value: string) => void;
}

/** A list to pick from, unless the roles allow names that cannot be listed. */
function NameField({ allowed, ...field }: NameFieldProps): VNode {
  const names = exact(allowed);
  if (names.length > 0 && names.length === allowed.length) {
    return <Select {...field} options={names} />;
  }
  const hint =
    allowed.length === 0
      ? "Your roles allow none here."
      : `Your roles allow ${allowed.includes("*") ? "any" : allowed.join(", ")}.`;
  return <Field {...field} suggestions={names} hint={hint} required />;
}

function exact(allowed: readonly string[]): string[] {
  return allowed.filter((name) => !/\*|^\^.*\$$/.test(name));
}
