import type { Database } from "../../resources/kinds.js";
import type { AdminConnection } from "../admin/connection.js";
import { quoteName } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { hbaLine, type Finding } from "./findings.js";
import { knock, type Opener } from "./knock.js";

/** A name that no line of pg_hba.conf is written for. */
const STRANGER = "postern-check";

interface HbaRule {
  line: number;
  type: string;
  databases: string[];
  users: string[];
  address: string | null;
  netmask: string | null;
  method: string;
  options: string[] | null;
}

const MAY_READ_RULES = `
  SELECT has_table_privilege('pg_hba_file_rules', 'SELECT')
    AND has_function_privilege('pg_hba_file_rules()', 'EXECUTE') AS allowed`;
const RULES = `
  SELECT line_number AS line, type, database AS databases, user_name AS users, address, netmask,
    auth_method AS method, options
  FROM pg_hba_file_rules WHERE error IS NULL AND auth_method <> 'reject'`;
const LOGIN_ROLES = `
  SELECT rolname AS name FROM pg_roles WHERE rolcanlogin ORDER BY rolsuper DESC, oid LIMIT 10`;

/** Looks for ways in that skip postern: in pg_hba.conf if the admin user may read it, else by asking. */
export async function readEntrances(
  server: AdminServer,
  opener: Opener,
  dbName: string,
): Promise<Finding[]> {
  const read = async (
    connection: AdminConnection,
  ): Promise<{ rules?: HbaRule[]; names: string[] }> => {
    if ((await connection.row<{ allowed: boolean }>(MAY_READ_RULES)).allowed) {
      return { rules: await connection.rows<HbaRule>(RULES), names: [] };
    }
    return { names: (await connection.rows<{ name: string }>(LOGIN_ROLES)).map((row) => row.name) };
  };
  const { rules, names } = await server.withRoles(dbName, read);
  if (rules === undefined) return knockFindings(server.database, opener, dbName, names);

  const usesPasswords = hasPasswords(server.database);
  const findings = rules.flatMap((rule) => judge(rule, usesPasswords));
  if (findings.length === 0) {
    findings.push({ check: "bypass", status: "ok", message: "pg_hba.conf lets only postern in" });
  }
  // A regular expression or another group may cover the accounts, so only plain names rule it out.
  const mayAdmit = ({ type, users }: HbaRule): boolean =>
    /^host(ssl)?$/.test(type) && users.some((user) => user === "all" || /^[+/]/.test(user));
  if (!rules.some(mayAdmit)) {
    findings.unshift({
      check: "login",
      status: "warning",
      message: "no line of pg_hba.conf lets provisioned accounts in",
      fix: hbaLine(`+${server.marker}`, server.adminPassword !== undefined),
    });
  }
  return findings;
}

function judge(rule: HbaRule, usesPasswords: boolean): Finding[] {
  const { line, type, databases, users, address, netmask, method, options } = rule;
  if (method === "cert" || options?.some((option) => option.startsWith("clientcert="))) return [];
  if (type === "local" && method !== "trust") return [];
  const isOneHost = /^(255\.){3}255$|^(ffff:){7}ffff$/.test(netmask ?? "");
  if (usesPasswords && isOneHost && method !== "trust") return [];

  const who = `${users.join(",")} into ${databases.join(",")}`;
  const from =
    type === "local" ? "the server's own host" : [address, netmask].filter(Boolean).join("/");
  const fix =
    type === "local"
      ? `local ${databases.join(",")} ${users.join(",")} peer`
      : hbaLine("all", usesPasswords);
  return [
    {
      check: "bypass",
      status: "warning",
      message: `pg_hba.conf line ${line} lets ${who} from ${from} by ${method}, without postern`,
      fix: `-- In place of line ${line}:\n${fix}`,
    },
  ];
}

/** Asks the server what it would want of a client with no certificate. No password is sent. */
export async function knockFindings(
  database: Database,
  opener: Opener,
  dbName: string,
  names: readonly string[],
): Promise<Finding[]> {
  const open = { nothing: new Set<string>(), password: new Set<string>() };
  for (const user of new Set([STRANGER, "postgres", ...names])) {
    for (const overTls of [true, false]) {
      const demand = await knock(opener, { user, dbName, overTls });
      if (demand !== "refusal") open[demand].add(user);
    }
  }

  const fix = `-- In pg_hba.conf, in place of the other host lines:\n${hbaLine("all", hasPasswords(database))}`;
  const warn = (users: Set<string>, how: string): Finding[] => {
    if (users.size === 0) return [];
    const who = users.has(STRANGER) ? "any role" : [...users].map(quoteName).join(", ");
    return [{ check: "bypass", status: "warning", message: `${who} can log in ${how}`, fix }];
  };
  const findings = [
    ...warn(open.nothing, "without postern, with no password or certificate"),
    ...warn(open.password, "by password, and so without postern unless only its address is let in"),
  ];
  if (findings.length > 0) return findings;
  const message =
    "from postern's address, no login without a certificate was let in; other addresses are not tested";
  return [{ check: "bypass", status: "ok", message }];
}

function hasPasswords(database: Database): boolean {
  return Object.keys(database.spec.credentials ?? {}).length > 0;
}
