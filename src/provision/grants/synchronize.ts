import { createHash } from "node:crypto";
import type { AdminConnection } from "../admin/connection.js";
import { Overtaken } from "../admin/failures.js";
import type { AdminServer } from "../admin/server.js";
import { readFingerprint } from "../catalog/fingerprint.js";
import { readHoldings } from "../catalog/holdings.js";
import { readCatalog } from "../catalog/read.js";
import { keyOf, type Catalog } from "../model/catalog.js";
import { decide, type ObjectRules } from "../model/decide.js";
import type { ImportRules } from "../model/import-rules.js";
import { importObjects } from "../model/labelling.js";
import { planGrants } from "../model/plan.js";
import { changesBetween, rightsSql, type Change, type Holding } from "../model/rights.js";
import { count, summarize, type GrantSummary } from "../model/summary.js";
import { applyChanges } from "./apply.js";
import { describeSkipped, nameSome } from "./notices.js";

/** The role that holds one set of `db_permissions` in one database. */
export interface SharedRole {
  readonly name: string;
  readonly dbName: string;
  readonly permissions: ObjectRules;
}

/** What a shared role was found to hold, once its grants were brought up to date. */
export interface Grants {
  readonly roleOid: number;
  /** They stand for as long as this does. Unset if they should be tried again anyway. */
  readonly fingerprint?: string;
  /** Equal for equal rights. */
  readonly digest: string;
  readonly summary: GrantSummary;
  readonly notices: readonly string[];
  /** What the admin user could not grant. */
  readonly skipped: readonly Holding[];
  /** Something that it should not hold could not be revoked. */
  readonly holdsTooMuch: boolean;
}

/** The catalog may go on changing; what is left then waits for the next time. */
const MAX_ROUNDS = 4;

/** Changes the role's grants until a fresh look finds nothing that has not been tried. */
export async function synchronize(
  server: AdminServer,
  connection: AdminConnection,
  role: SharedRole,
  rules: ImportRules,
): Promise<Grants> {
  const tried = new Set<string>();
  const postponed = new Set<string>();
  for (let round = 1; ; round++) {
    const { roleOid, fingerprint, catalog, held } = await look(server, connection, role, rules);
    const imported = importObjects(catalog, rules);
    const decisions = decide(catalog, imported, role.permissions);
    const { holdings, skipped } = planGrants(catalog, decisions);
    const changes = changesBetween(held, holdings);
    const failed = changes.filter((change) => tried.has(identify(change)));
    const untried = changes.filter((change) => !tried.has(identify(change)));

    for (const change of untried) tried.add(identify(change));
    const givenUp = await applyChanges(connection, role.name, untried);
    for (const change of givenUp) postponed.add(identify(change));
    if (untried.length > 0 && round < MAX_ROUNDS) continue;

    const summary = summarize(catalog, held);
    server.logger.info(
      {
        db_name: role.dbName,
        role: role.name,
        fetched: count(catalog.objects.map((object) => object.kind)),
        imported: count(imported.map(({ object, column }) => (column ? "column" : object.kind))),
        granted: summary.affected_object_counts,
        skipped: skipped.length + failed.length,
      },
      "object permissions are up to date",
    );
    const isSettled = untried.length === 0 && !failed.some((each) => postponed.has(identify(each)));
    const isEmpty = decisions.every((decision) => decision.rights.length === 0);
    return {
      roleOid,
      fingerprint: isSettled ? fingerprint : undefined,
      digest: digestOf(held),
      summary,
      skipped,
      notices: noticesFor(role, server.adminName, { isEmpty, skipped, failed }),
      holdsTooMuch: [...failed, ...givenUp].some((change) => change.revokes),
    };
  }
}

function identify({ target, revokes, rights }: Change): string {
  return `${keyOf(target)} ${target.sqlName} ${String(revokes)} ${rightsSql(rights)}`;
}

function digestOf(holdings: readonly Holding[]): string {
  const lines = holdings.map(({ target, rights }) => `${keyOf(target)} ${rightsSql(rights)}`);
  return createHash("sha256").update(lines.sort().join("\n")).digest("hex");
}

interface Look {
  readonly roleOid: number;
  readonly fingerprint: string;
  readonly catalog: Catalog;
  readonly held: readonly Holding[];
}

function look(
  { marker }: AdminServer,
  connection: AdminConnection,
  { name }: SharedRole,
  { needColumns }: ImportRules,
): Promise<Look> {
  return connection.snapshot(async () => {
    const [role] = await connection.rows<{ oid: number }>(
      "SELECT oid FROM pg_roles WHERE rolname = $1",
      name,
    );
    if (role === undefined) throw new Overtaken("the shared role was retired");
    return {
      roleOid: role.oid,
      fingerprint: await readFingerprint(connection, {
        role: name,
        marker,
        withColumns: needColumns,
      }),
      catalog: await readCatalog(connection, needColumns),
      held: await readHoldings(connection, role.oid, marker),
    };
  });
}

function noticesFor(
  { dbName }: SharedRole,
  adminName: string,
  found: { isEmpty: boolean; skipped: readonly Holding[]; failed: readonly Change[] },
): string[] {
  const notices: string[] = [];
  if (found.isEmpty) {
    notices.push(
      `your db_permissions match no object in the database ${JSON.stringify(dbName)}, so this session has no grants`,
    );
  }
  if (found.skipped.length > 0) {
    const { message, fix } = describeSkipped(found.skipped, adminName);
    notices.push(`${message}. The owner can run: ${fix}`);
  }
  if (found.failed.length > 0) {
    notices.push(`skipped ${nameSome(found.failed)}: locked by a transaction, or not grantable`);
  }
  return notices;
}
