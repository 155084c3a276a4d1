import { Option } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import { csrFor } from "../../client/signing.js";
import { formatAddress } from "../../common/address.js";
import { MINUTE, parseDuration } from "../../common/duration.js";
import { codeOf } from "../../common/errors.js";
import { writePrivateFile } from "../../common/private-files.js";
import { formatIdentityFile } from "../../pki/identity-file.js";
import { generateKeyPair } from "../../pki/keys.js";
import { joinPem } from "../../pki/pem.js";
import type { Command } from "../lib/command.js";
import { connectApi, dataDirOf } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { commaList, lifetime } from "../lib/flags.js";
import { requireWritable } from "../lib/output-files.js";
import { formatTime, note, print, warn } from "../lib/output.js";

interface Flags {
  format: "file" | "tls" | "db";
  out: string;
  ttl?: string;
  overwrite?: boolean;
  host?: string[];
  user?: string;
  roles?: string[];
  sourceIp?: string;
  dbService?: string;
  dbUser?: string;
  dbName?: string;
  dbRoles?: string[];
}

const ROUTE_FLAGS = ["dbUser", "dbName", "dbRoles"];
const USER_FLAGS = ["user", "roles", "sourceIp", "dbService", ...ROUTE_FLAGS];

export function addAuthSign(auth: Command): void {
  auth
    .command("sign")
    .description("make a key and a certificate, for a user or for a database server")
    .addOption(
      new Option(
        "--format <format>",
        "file: one identity file; tls: for a driver; db: for a database server",
      )
        .choices(["file", "tls", "db"])
        .default("file"),
    )
    .requiredOption(
      "-o, --out <path>",
      "the identity file, or the start of PATH.crt, PATH.key and PATH.cas",
    )
    .option(
      "--ttl <duration>",
      "how long it lasts (default: 12h for a user, 90d for a server)",
      lifetime,
    )
    .option("--overwrite", "replace files without asking")
    .addOption(
      new Option("--host <names>", "the database server's names and addresses")
        .argParser(commaList)
        .conflicts(USER_FLAGS),
    )
    .option("--user <name>", "whom it is for (default: you)")
    .option("--roles <roles>", "hold these roles in place of the user's own", commaList)
    .option("--source-ip <address>", "let it work from this address alone")
    .option("--db-service <name>", "the database that it is for")
    .option("--db-user <name>", "pin the database user")
    .option("--db-name <name>", "pin the database name")
    .option("--db-roles <names>", "pin the roles of a provisioned account", commaList)
    .examples(
      "postern auth sign --format db --host db.example.com,10.0.0.5 --out server",
      "postern auth sign --format tls --user reports --db-service orders --out reports",
      "postern auth sign --user ci --out ci.identity --ttl 8h",
    )
    .action(sign);
}

async function sign(flags: Flags, command: Command): Promise<void> {
  const { format, out } = flags;
  const dataDir = dataDirOf(command);
  checkUsage(flags, dataDir !== undefined);
  const paths = format === "file" ? [out] : ["crt", "key", "cas"].map((end) => `${out}.${end}`);
  await requireWritable(paths, flags.overwrite);
  const api = await connectApi(command);
  const { privateKey: key } = await generateKeyPair();
  const csr = await csrFor(key);
  const { cert, cas, expires } = await (format === "db" ? signServer : signUser)(api, csr, flags);

  if (format === "file") {
    // The local administrator's own way to the server is of no use on another host.
    const proxy =
      dataDir === undefined
        ? formatAddress(api.endpoint.address)
        : (await api.call("GET /v1/webapi/ping")).public_addr;
    await writePrivateFile(out, formatIdentityFile({ proxy, key, cert, cas }));
  } else {
    await writePrivateFile(`${out}.key`, key);
    await writePrivateFile(`${out}.crt`, cert, 0o644);
    await writePrivateFile(`${out}.cas`, joinPem(cas), 0o644);
  }
  print(`Wrote ${paths.join(", ")}, valid until ${formatTime(expires)}.`);
  if (flags.ttl && Date.parse(expires) < Date.now() + parseDuration(flags.ttl) - 10 * MINUTE) {
    note(
      `That is less than ${flags.ttl}: a certificate outlasts neither max_session_ttl nor the login that asks for it.`,
    );
  }
  if (format === "db") note(serverAdvice(out));
  if (dataDir !== undefined && flags.dbService !== undefined)
    await warnIfMissing(api, flags.dbService);
}

async function warnIfMissing(api: ApiClient, service: string): Promise<void> {
  try {
    await api.call("GET /v1/resources/:kind/:name", { kind: "db", name: service });
  } catch (error) {
    if (codeOf(error) !== "not_found") throw error;
    warn(`there is no database named ${service} yet. Check the spelling.`);
  }
}

function checkUsage(flags: Flags, isLocalAdministrator: boolean): void {
  const { format, host, user, dbService, dbUser, dbName, dbRoles } = flags;
  if ((format === "db") !== Boolean(host?.length)) {
    throw usageError(
      "--format db and --host go together",
      "Give both for a database server, and neither for a user.",
    );
  }
  if (format !== "db" && user === undefined && isLocalAdministrator) {
    throw usageError("the certificate needs a user", "Name one with --user.");
  }
  if (dbService === undefined && (dbUser ?? dbName ?? dbRoles) !== undefined) {
    throw usageError("--db-user, --db-name and --db-roles need --db-service", "Name the database.");
  }
  if (format === "file" && dbService !== undefined) {
    throw usageError(
      "an identity file is not for one database",
      "Add --format tls, or leave out --db-service.",
    );
  }
}

interface Signed {
  cert: string;
  cas: string[];
  expires: string;
}

async function signServer(api: ApiClient, csr: string, { host = [], ttl }: Flags): Promise<Signed> {
  const signed = await api.call("POST /v1/certificates/database-server", { csr, hosts: host, ttl });
  return { ...signed, cas: signed.db_client_cas };
}

async function signUser(api: ApiClient, csr: string, flags: Flags): Promise<Signed> {
  const { user, roles, ttl, sourceIp: source_ip, dbService: db_service } = flags;
  const pins = { db_user: flags.dbUser, db_name: flags.dbName, db_roles: flags.dbRoles };
  const route = db_service === undefined ? undefined : { db_service, ...pins };
  const input = { csr, user, roles, ttl, source_ip, route };
  const signed = await api.call("POST /v1/certificates/user", input);
  if (signed.with_mfa)
    note("This database needs MFA for each session, so connect within a minute.");
  if (signed.lacks_mfa)
    warn(
      "this user needs MFA on that database (require_session_mfa), and connections that do will be refused.",
    );
  return { ...signed, cas: signed.host_cas };
}

function serverAdvice(out: string): string {
  const literal = (end: string): string =>
    `'${out.replace(/.*[\\/]/, "").replaceAll("'", "''")}.${end}'`;
  return `
Put them in PostgreSQL's data folder, owned by its user. In postgresql.conf:
  ssl = on
  ssl_cert_file = ${literal("crt")}
  ssl_key_file = ${literal("key")}
  ssl_ca_file = ${literal("cas")}
In pg_hba.conf, above any line that would match first:
  hostssl all all all cert`;
}
