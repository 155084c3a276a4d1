import pg from "pg";
import { messageOf } from "../../common/errors.js";
import { reachableDatabase } from "../../policy/listing.js";
import { usesCloudLogin } from "../../resources/cloud-provider.js";
import type { ResourceView } from "../../resources/view.js";
import { accountName } from "../../sql/account-name.js";
import { SQLSTATE } from "../admin/failures.js";
import { quoteName } from "../admin/roles.js";
import type { AdminServer, ConnectAdmin } from "../admin/server.js";
import { readStandings } from "../catalog/accounts.js";
import { everyone } from "../explain/logins.js";
import { hbaLine, type Finding } from "./findings.js";

/**
 * Whether pg_hba.conf lets provisioned accounts in. It starts one person's login and changes nothing:
 * PostgreSQL reads pg_hba.conf before it finds that an account is disabled or missing.
 */
export async function checkOwnLogins(
  server: AdminServer,
  view: ResourceView,
  connect: ConnectAdmin,
  dbName: string | undefined,
): Promise<Finding[]> {
  const { database, marker, adminPassword } = server;
  // A managed server lets every account try.
  if (usesCloudLogin(database)) return [];
  const people = [...(await everyone(view)).values()].flat().flatMap(({ access }) => {
    const reach = reachableDatabase(view, access, server.service);
    if (!reach?.provisioned) return [];
    const place = dbName ?? reach.dbNames.find((name) => name !== "*") ?? server.homes()[0] ?? "";
    return [{ account: accountName(access.identity.user), place }];
  });
  const accounts = people.map(({ account }) => account);
  const standings = await server.withRoles(dbName, (each) => readStandings(each, accounts, marker));
  const existing = people.find(({ account }) => standings.get(account)?.isProvisioned);
  const tried = existing ?? people.find(({ account }) => !standings.has(account));
  if (tried === undefined) return [];

  const { account: name, place } = tried;
  const credentials = adminPassword === undefined ? {} : { [name]: { password: "not the one" } };
  const spec = { ...database.spec, admin_user: { name }, credentials };
  try {
    await (await connect({ ...database, spec }, place)).end();
  } catch (error) {
    if (!passedHba(error)) {
      const fix = hbaLine(`+${quoteName(marker)}`, adminPassword !== undefined);
      // A line for the marker role's members cannot match an account that is yet to be made.
      const message = existing
        ? `the provisioned account ${quoteName(name)}: ${messageOf(error)}`
        : "no account has been provisioned to try a login with; pg_hba.conf needs a line like this for them";
      return [{ check: "login", status: existing ? "failed" : "warning", message, fix }];
    }
  }
  return [{ check: "login", status: "ok", message: "pg_hba.conf lets provisioned accounts in" }];
}

/** One SQLSTATE stands for both kinds of refusal. Unlike the message, `routine` is not translated. */
function passedHba(error: unknown): boolean {
  const cause = error instanceof Error ? error.cause : undefined;
  if (!(cause instanceof pg.DatabaseError)) return false;
  return cause.code !== SQLSTATE.badAuthorization || cause.routine === "InitializeSessionUserId";
}
