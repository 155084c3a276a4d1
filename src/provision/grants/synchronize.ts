import { createHash } from "node:crypto";
import { setImmediate as yieldToOthers } from "node:timers/promises";
import { printable } from "../../common/printable.js";
import type { AdminConnection } from "../admin/connection.js";
import { Overtaken } from "../admin/failures.js";
import type { AdminServer } from "../admin/server.js";
import { columnsToWatch, readFingerprint, type FingerprintScope } from "../catalog/fingerprint.js";
import { readHoldings } from "../catalog/holdings.js";
import { readCatalog } from "../catalog/read.js";
import { keyOf, type Catalog } from "../model/catalog.js";
import { decideObjects, type ObjectRules } from "../model/decide.js";
import type { ImportRules } from "../model/import-rules.js";
import { importObjects } from "../model/labelling.js";
import { planGrants } from "../model/plan.js";
import { changesBetween, rightsSql, type GrantChange, type Holding } from "../model/rights.js";
import { count, summarize, type GrantSummary } from "../model/summary.js";
import { applyChanges } from "./apply.js";
import { describeSkipped, nameTargets } from "./notices.js";

/** The role that holds one set of `db_permissions` in one database. */
export interface SharedRole {
  readonly name: string;
  readonly dbName: string;
  readonly permissions: ObjectRules;
}

/** Grants stand for as long as the fingerprint does. */
interface Validity {
  readonly watch: FingerprintScope;
  readonly fingerprint: string;
}

/** What a shared role was found to hold, once its grants were brought up to date. */
export interface HeldRights {
  readonly roleOid: number;
  /** Unset if they should be tried again in any case. */
  readonly validity?: Validity;
  /** Equal for equal rights. */
  readonly digest: string;
  readonly summary: GrantSummary;
  readonly notices: readonly string[];
  /** What the admin user could not grant. */
  readonly skipped: readonly Holding[];
  /** Something that it should not hold could not be revoked. */
  readonly holdsTooMuch: boolean;
  /** The tables and views on which it lost a right, or should have. */
  readonly narrowed: readonly number[];
}

/** The catalog may go on changing; what is left then waits for the next time. */
const MAX_ROUNDS = 4;

/** Changes the role's grants until a fresh look finds nothing that has not been tried. */
export async function synchronize(
  server: AdminServer,
  connection: AdminConnection,
  role: SharedRole,
  rules: ImportRules,
): Promise<HeldRights> {
  const tried = new Map<string, GrantChange>();
  const postponed = new Set<GrantChange | undefined>();
  const narrowed = new Set<number>();
  for (let round = 1; ; round++) {
    const { roleOid, validity, catalog, held } = await look(server, connection, role, rules);
    const imported = importObjects(catalog, rules);
    // With many tables each step takes a while, and every session's bytes pass through this thread.
    await yieldToOthers();
    const decisions = decideObjects(catalog, imported, role.permissions);
    await yieldToOthers();
    const { holdings, skipped } = planGrants(catalog, decisions);
    await yieldToOthers();
    const changes = changesBetween(held, holdings);
    const earlier = (change: GrantChange): GrantChange | undefined =>
      tried.get(keyOf(change.target));
    const failed = changes.filter((change) => isSame(change, earlier(change)));
    const untried = changes.filter((change) => !isSame(change, earlier(change)));

    for (const change of untried) {
      tried.set(keyOf(change.target), change);
      if (change.revokes && change.target.type === "TABLE") narrowed.add(change.target.oid);
    }
    const givenUp = await applyChanges(connection, role.name, untried);
    for (const change of givenUp) postponed.add(change);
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
    const isSettled = untried.length === 0 && !failed.some((each) => postponed.has(earlier(each)));
    const isEmpty = decisions.every((decision) => decision.rights.length === 0);
    return {
      roleOid,
      validity: isSettled ? validity : undefined,
      digest: digestOf(held),
      summary,
      skipped,
      notices: noticesFor(role, server.adminName, { isEmpty, skipped, failed }),
      holdsTooMuch: [...failed, ...givenUp].some((change) => change.revokes),
      narrowed: [...narrowed],
    };
  }
}

function isSame(change: GrantChange, other: GrantChange | undefined): boolean {
  return (
    change.target.sqlName === other?.target.sqlName &&
    change.revokes === other.revokes &&
    rightsSql(change.rights) === rightsSql(other.rights)
  );
}

function digestOf(holdings: readonly Holding[]): string {
  const lines = holdings.map(({ target, rights }) => `${keyOf(target)} ${rightsSql(rights)}`);
  return createHash("sha256").update(lines.sort().join("\n")).digest("hex");
}

interface RoleSnapshot {
  readonly roleOid: number;
  readonly validity: Validity;
  readonly catalog: Catalog;
  readonly held: readonly Holding[];
}

function look(
  { marker }: AdminServer,
  connection: AdminConnection,
  { name }: SharedRole,
  rules: ImportRules,
): Promise<RoleSnapshot> {
  return connection.snapshot(async () => {
    const [role] = await connection.rows<{ oid: number }>(
      "SELECT oid FROM pg_roles WHERE rolname = $1",
      name,
    );
    if (role === undefined) throw new Overtaken("the shared role was retired");
    const catalog = await readCatalog(connection, rules.needColumns);
    const watch = { role: name, marker, columnsOf: columnsToWatch(catalog, rules) };
    return {
      roleOid: role.oid,
      catalog,
      validity: { watch, fingerprint: await readFingerprint(connection, watch) },
      held: await readHoldings(connection, role.oid, marker),
    };
  });
}

function noticesFor(
  { dbName }: SharedRole,
  adminName: string,
  found: { isEmpty: boolean; skipped: readonly Holding[]; failed: readonly GrantChange[] },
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
    notices.push(`skipped ${nameTargets(found.failed)}: locked by a transaction, or not grantable`);
  }
  // People can name tables, and these lines reach other people's terminals.
  return notices.map(printable);
}
