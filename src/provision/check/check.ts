import type { Duplex } from "node:stream";
import { messageOf, PosternError } from "../../common/errors.js";
import type { Database } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { AdminConnection } from "../admin/connection.js";
import { SQLSTATE, sqlstateOf } from "../admin/failures.js";
import { quoteName } from "../admin/roles.js";
import type { AdminServer, ConnectAdmin } from "../admin/server.js";
import type { Provisioner } from "../provisioner.js";
import { checkAccounts } from "./accounts.js";
import { knockFindings, readEntrances } from "./bypass.js";
import { checkEnding } from "./ending.js";
import { hbaLine, loginRemedy, type Finding } from "./findings.js";
import { withManagedRemedies } from "./managed.js";
import { checkOwnLogins } from "./own-logins.js";
import { checkRights } from "./rights.js";
import { checkSharedLogins } from "./shared-logins.js";

interface Parts {
  readonly view: ResourceView;
  readonly provisioner: Provisioner;
  readonly upstreams: {
    probe(database: Database): Promise<unknown>;
    open(database: Database, signal: AbortSignal): Promise<Duplex>;
    connectAdmin: ConnectAdmin;
  };
}

/** Tests network, TLS, login and the admin user's rights, and looks for ways around postern. */
export async function checkDatabase(
  parts: Parts,
  database: Database,
  dbName?: string,
): Promise<Finding[]> {
  return withManagedRemedies(database, await runChecks(parts, database, dbName));
}

async function runChecks(
  { view, provisioner, upstreams }: Parts,
  database: Database,
  dbName?: string,
): Promise<Finding[]> {
  const findings = await checkTransport(database, upstreams);
  if (findings.some(({ status }) => status === "failed")) return findings;
  const connect = upstreams.connectAdmin.bind(upstreams);
  const open = upstreams.open.bind(upstreams, database);
  findings.push(...(await checkSharedLogins(view, connect, database, dbName)));
  if (!database.spec.admin_user?.name) {
    const message = "the database has no admin_user, so postern makes no accounts there";
    const knocks = await knockFindings(database, open, dbName ?? "postgres", []);
    return [...findings, { check: "rights", status: "skipped", message }, ...knocks];
  }

  return provisioner.asAdmin(database, async (server) => {
    const home = dbName ?? server.homes()[0] ?? "";
    const login = await checkLogin(server, dbName, home);
    if (login.status === "failed") {
      return [
        ...findings,
        login,
        ...(await knockFindings(database, open, home, [server.adminName])),
      ];
    }
    const ownLogins = await checkOwnLogins(server, view, connect, dbName);
    const rights = await checkRights(server, view, dbName).catch((error: unknown): Finding[] => {
      if (!isUnsupported(error)) throw error;
      return [{ check: "rights", status: "failed", message: `${error.message}. ${error.hint}` }];
    });
    return [
      ...findings,
      login,
      ...ownLogins,
      ...rights,
      ...(await checkEnding(server, dbName)),
      ...(await checkAccounts(server, dbName)),
      ...(await readEntrances(server, open, home)),
    ];
  });
}

async function checkTransport(
  database: Database,
  upstreams: Parts["upstreams"],
): Promise<Finding[]> {
  const { uri, tls } = database.spec;
  const reached: Finding = { check: "network", status: "ok", message: `${uri} answers` };
  try {
    await upstreams.probe(database);
  } catch (error) {
    if (!(error instanceof PosternError)) throw error;
    if (error.code === "unreachable" || error.code === "timed_out") {
      const message = `${error.message}. Check that it listens on ${uri}, and that no firewall is in the way`;
      return [{ check: "network", status: "failed", message }];
    }
    return [
      reached,
      { check: "tls", status: "failed", message: `${error.message}. ${error.hint}` },
    ];
  }
  const mode = tls?.mode ?? "verify-full";
  return [
    reached,
    mode === "insecure"
      ? { check: "tls", status: "warning", message: "tls.mode is insecure: any server would do" }
      : { check: "tls", status: "ok", message: `the server's certificate passes ${mode}` },
  ];
}

async function checkLogin(
  server: AdminServer,
  dbName: string | undefined,
  home: string,
): Promise<Finding> {
  const admin = quoteName(server.adminName);
  const version = async (connection: AdminConnection): Promise<string> =>
    (await connection.row<{ server_version: string }>("SHOW server_version")).server_version;
  try {
    const found = await server.withRoles(dbName, version);
    if (dbName !== undefined) await server.inDatabase(dbName, version);
    return { check: "login", status: "ok", message: `${admin} logs in to PostgreSQL ${found}` };
  } catch (error) {
    return { check: "login", status: "failed", ...loginFault(server, home, error) };
  }
}

function isUnsupported(error: unknown): error is PosternError {
  return error instanceof PosternError && error.code === "unsupported";
}

function loginFault(
  server: AdminServer,
  dbName: string,
  error: unknown,
): Pick<Finding, "message" | "fix"> {
  const message = messageOf(error);
  if (isUnsupported(error)) return { message: `${message}. ${error.hint}` };
  const admin = quoteName(server.adminName);
  const line = hbaLine(admin, server.adminPassword !== undefined);
  const fix = loginRemedy(`CREATE ROLE ${admin} LOGIN CREATEROLE;`, line);

  switch (sqlstateOf(error)) {
    case SQLSTATE.badAuthorization:
      return { message, fix };
    case SQLSTATE.badPassword:
      return {
        message,
        fix: `-- In psql, to match spec.credentials:\n\\password ${admin}\n${fix}`,
      };
    case SQLSTATE.insufficientPrivilege:
      return {
        message,
        fix: `GRANT CONNECT ON DATABASE ${quoteName(dbName)} TO ${admin} WITH GRANT OPTION;`,
      };
    case SQLSTATE.unknownDatabase:
      return { message: `${message}. Name another in admin_user.default_database or --db-name` };
    case undefined: {
      const hint = error instanceof PosternError ? `. ${error.hint}` : "";
      return { message: message + hint, fix: line };
    }
    default:
      return { message };
  }
}
