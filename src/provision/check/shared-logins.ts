import { messageOf, PosternError } from "../../common/errors.js";
import { own } from "../../common/own.js";
import { reachableDatabase } from "../../policy/listing.js";
import type { Database } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import { SQLSTATE, sqlstateOf } from "../admin/failures.js";
import { quoteName } from "../admin/roles.js";
import type { ConnectAdmin } from "../admin/server.js";
import { checkEndingOn } from "./ending.js";
import { hbaLine, loginRemedy, type Finding } from "./findings.js";
import { peopleToServe } from "./people.js";

const MAX_ACCOUNTS = 10;

/** Logs in as the accounts that `db_users` names, and asks whether each may end its backends. */
export async function checkSharedLogins(
  view: ResourceView,
  connect: ConnectAdmin,
  database: Database,
  dbName: string | undefined,
): Promise<Finding[]> {
  const accounts = new Map<string, string>();
  for (const { access } of await peopleToServe(view)) {
    const reach = reachableDatabase(view, access, database.metadata.name);
    if (reach === undefined || reach.provisioned) continue;
    const place = dbName ?? reach.dbNames.find((name) => name !== "*") ?? "postgres";
    for (const name of reach.dbUsers) if (name !== "*") accounts.set(name, place);
  }

  const findings: Finding[] = [];
  for (const [name, place] of [...accounts].slice(0, MAX_ACCOUNTS)) {
    const account = quoteName(name);
    let ending: Finding[] = [];
    try {
      const client = await connect(
        { ...database, spec: { ...database.spec, admin_user: { name } } },
        place,
      );
      ending = await checkEndingOn(client, name);
      await client.end();
    } catch (error) {
      // The database is looked up only after the login has been accepted.
      const code = sqlstateOf(error);
      if (code !== SQLSTATE.unknownDatabase && code !== SQLSTATE.insufficientPrivilege) {
        const hint = code === undefined && error instanceof PosternError ? `. ${error.hint}` : "";
        const line = hbaLine(account, own(database.spec.credentials, name) !== undefined);
        findings.push({
          check: "login",
          status: "failed",
          message: `${account}, from db_users: ${messageOf(error)}${hint}`,
          fix: loginRemedy(`CREATE ROLE ${account} LOGIN;`, line),
        });
        continue;
      }
    }
    findings.push(
      { check: "login", status: "ok", message: `${account}, from db_users, logs in` },
      ...ending,
    );
  }
  return findings;
}
