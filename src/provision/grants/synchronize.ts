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
import { asFirstReleaseSaw } from "../model/first-release.js";
import type { ImportRules } from "../model/import-rules.js";
import { importObjects } from "../model/labelling.js";
import { planGrants } from "../model/plan.js";
import { beyond, rightSetOf, type RightSet, type Target } from "../model/right-set.js";
import {
  changesBetween,
  revocationsBetween,
  rightsSql,
  type GrantChange,
  type Holding,
} from "../model/rights.js";
import { count, summarize, type GrantSummary } from "../model/summary.js";
import { applyChanges } from "./apply.js";
import { describeSkipped, nameTargets } from "./notices.js";

/**
 * Goes up when the same rules come to other grants. Releases that run side by side then keep a role
 * each, and do not undo each other's grants.
 */
export const CALCULATION = 2;

/** The role that holds one set of `db_permissions` in one database. */
export interface SharedRole {
  readonly name: string;
  /** What release 0.1.0 calls the role for the same permissions. */
  readonly formerName: string;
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
  /** The signature of the import rules. */
  readonly rules: string;
  readonly held: RightSet;
  readonly wanted: RightSet;
  /** Release 0.1.0 would grant nothing that is not wanted. */
  readonly coversFormer: boolean;
  readonly summary: GrantSummary;
  readonly notices: readonly string[];
  /** What the admin user could not grant. */
  readonly skipped: readonly Holding[];
  /** Something that it should not hold could not be revoked. */
  readonly holdsTooMuch: boolean;
  /** The objects on which it lost a right, or should have. */
  readonly narrowed: readonly Target[];
}

/** How far this server's import rules can be trusted. */
export interface Authority {
  readonly rules: () => ImportRules;
  /** Whether they are now the cluster's, and the other servers know of the role. */
  readonly confirm: (roleOid: number) => Promise<boolean>;
  readonly isCurrent: () => boolean;
}

/** The catalog may go on changing; what is left then waits for the next time. */
const MAX_ROUNDS = 4;

/**
 * Changes the role's grants until a fresh look finds nothing that has not been tried.
 *
 * A server that may have missed a rule grants nothing. Nor does it undo what a newer rule gave: it
 * revokes only where the database itself has changed what was wanted the `last` time.
 */
export async function synchronize(
  server: AdminServer,
  connection: AdminConnection,
  role: SharedRole,
  authority: Authority,
  last?: HeldRights,
): Promise<HeldRights> {
  const tried = new Map<string, GrantChange>();
  const postponed = new Set<GrantChange | undefined>();
  const narrowed = new Map<string, Target>();
  let isCurrent = true;
  const mayGrant = (): boolean => (isCurrent &&= authority.isCurrent());
  for (let round = 1; ; round++) {
    const rules = authority.rules();
    const { roleOid, validity, catalog, held } = await look(server, connection, role, rules);
    const imported = importObjects(catalog, rules);
    // With many tables each step takes a while, and every session's bytes pass through this thread.
    await yieldToOthers();
    const decisions = decideObjects(catalog, imported, role.permissions);
    await yieldToOthers();
    const { holdings, skipped } = planGrants(catalog, decisions);
    await yieldToOthers();
    const [heldSet, wanted] = [rightSetOf(held), rightSetOf(holdings)];
    await yieldToOthers();

    // After the look: whatever rule another server had acted on by then, this one now has too.
    if (round === 1 || heldSet !== wanted) isCurrent &&= await authority.confirm(roleOid);
    if (authority.rules().signature !== rules.signature) {
      if (round < MAX_ROUNDS) continue;
      throw new Overtaken("the import rules keep changing");
    }
    const baseline = last?.rules === rules.signature ? last.wanted : heldSet;
    const shrunk = new Set(isCurrent ? [] : beyond(baseline, wanted).map(keyOf));
    const changes = isCurrent
      ? changesBetween(held, holdings)
      : revocationsBetween(held, holdings).filter(({ target }) => shrunk.has(keyOf(target)));
    const earlier = (change: GrantChange): GrantChange | undefined =>
      tried.get(keyOf(change.target));
    const failed = changes.filter((change) => isSame(change, earlier(change)));
    const untried = changes.filter((change) => !isSame(change, earlier(change)));

    for (const change of untried) tried.set(keyOf(change.target), change);
    for (const target of beyond(heldSet, wanted)) {
      if (tried.has(keyOf(target))) narrowed.set(keyOf(target), target);
    }
    const givenUp = await applyChanges(connection, role.name, untried, mayGrant);
    for (const change of givenUp) postponed.add(change);
    if (untried.length > 0 && round < MAX_ROUNDS) continue;

    const summary = summarize(catalog, held);
    server.logger[isCurrent ? "info" : "debug"](
      {
        db_name: role.dbName,
        role: role.name,
        fetched: count(catalog.objects.map((object) => object.kind)),
        imported: count(imported.map(({ object, column }) => (column ? "column" : object.kind))),
        granted: summary.affected_object_counts,
        skipped: skipped.length + failed.length,
      },
      isCurrent ? "object permissions are up to date" : "object permissions wait for the cluster",
    );
    const isSettled = untried.length === 0 && !failed.some((each) => postponed.has(earlier(each)));
    const isEmpty = decisions.every((decision) => decision.rights.length === 0);
    const isHeldBack = !isCurrent && beyond(wanted, heldSet).length > 0;
    return {
      roleOid,
      validity: isSettled && isCurrent ? validity : undefined,
      rules: rules.signature,
      held: heldSet,
      wanted,
      coversFormer: coversFormer(catalog, rules, role, wanted),
      summary,
      skipped,
      notices: noticesFor(role, server.adminName, { isEmpty, isHeldBack, skipped, failed }),
      holdsTooMuch: [...failed, ...givenUp].some((change) => change.revokes),
      narrowed: [...narrowed.values()],
    };
  }
}

function coversFormer(
  catalog: Catalog,
  rules: ImportRules,
  { permissions }: SharedRole,
  wanted: RightSet,
): boolean {
  const seen = permissions.deny.length === 0 ? catalog : asFirstReleaseSaw(catalog);
  if (seen === catalog) return true;
  const plan = planGrants(seen, decideObjects(seen, importObjects(seen, rules), permissions));
  return beyond(rightSetOf(plan.holdings), wanted).length === 0;
}

function isSame(change: GrantChange, other: GrantChange | undefined): boolean {
  return (
    change.target.sqlName === other?.target.sqlName &&
    change.revokes === other.revokes &&
    rightsSql(change.rights) === rightsSql(other.rights)
  );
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
      held: await readHoldings(connection, role.oid),
    };
  });
}

function noticesFor(
  { dbName }: SharedRole,
  adminName: string,
  found: {
    isEmpty: boolean;
    isHeldBack: boolean;
    skipped: readonly Holding[];
    failed: readonly GrantChange[];
  },
): string[] {
  const notices: string[] = [];
  if (found.isEmpty) {
    notices.push(
      `your db_permissions match no object in the database ${JSON.stringify(dbName)}, so this session has no grants`,
    );
  }
  if (found.isHeldBack) {
    notices.push(
      "this server is cut off from its cluster, so some of your permissions wait until it is back",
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
