// Who gains and who loses on which objects when other import rules come to apply to a database.
import { setImmediate as yieldToOthers } from "node:timers/promises";
import { cached } from "../../common/cached.js";
import { messageOf } from "../../common/errors.js";
import { append } from "../../common/group-by.js";
import { nameSome } from "../../common/name-some.js";
import { accessOf, type AccessChange } from "../../policy/impact.js";
import type { Database } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { AdminServer } from "../admin/server.js";
import { displayName, type CatalogObject } from "../model/catalog.js";
import { decideObjects, type ObjectDecision, type ObjectRules } from "../model/decide.js";
import { importRulesFor, type ImportRules } from "../model/import-rules.js";
import { importObjects } from "../model/labelling.js";
import type { Right } from "../model/rights.js";
import type { Provisioner } from "../provisioner.js";
import { objectRulesOn, provisioningOn } from "./people.js";
import { visitCatalogs, type LabelledCatalog } from "./visit-catalogs.js";

const MAX_SERVERS = 20;
const MAX_NAMED = 10;

interface Outcome {
  readonly changes: AccessChange[];
  /** What could not be looked at. */
  readonly warnings: string[];
}

/** One db resource in one state of the cluster. */
interface DatabaseInView {
  readonly view: ResourceView;
  readonly database: Database;
  readonly rules: ImportRules;
}

type Difference = Pick<AccessChange, "effect" | "what">[];

/** Reads the catalogs of the servers concerned, at the addresses that they have now. */
export async function relabellingChanges(
  provisioner: Provisioner,
  before: ResourceView,
  after: ResourceView,
): Promise<Outcome> {
  const concerned: { old: DatabaseInView; now: DatabaseInView; users: string[] }[] = [];
  for (const { metadata, spec } of before.list("db")) {
    if (!spec.admin_user?.name) continue;
    const [old, now] = [before, after].map((view) => stateOf(view, metadata.name));
    if (!old || !now || old.rules.signature === now.rules.signature) continue;
    const users = before.list("user").map((user) => user.metadata.name);
    const affected = users.filter((user) => hasObjectRules(old, user) && hasObjectRules(now, user));
    if (affected.length > 0 && concerned.push({ old, now, users: affected }) > MAX_SERVERS) break;
    await yieldToOthers();
  }

  const outcomes = await Promise.all(
    concerned.slice(0, MAX_SERVERS).map(({ old, now, users }) =>
      provisioner
        .asAdmin(old.database, (server) => changesOn(server, old, now, users))
        .catch((error: unknown): Outcome => {
          const warning = `gains and losses on the objects of db/${old.database.metadata.name} are left out: ${messageOf(error)}`;
          return { changes: [], warnings: [warning] };
        }),
    ),
  );
  const warnings = outcomes.flatMap((each) => each.warnings);
  if (concerned.length > MAX_SERVERS) {
    warnings.push(`gains and losses on objects are shown for the first ${MAX_SERVERS} databases`);
  }
  return { changes: outcomes.flatMap((each) => each.changes), warnings };
}

function stateOf(view: ResourceView, service: string): DatabaseInView | undefined {
  const database = view.get("db", service);
  const all = view.list("db_object_import_rule");
  return database && { view, database, rules: importRulesFor(database, all) };
}

function hasObjectRules({ view, database }: DatabaseInView, user: string): boolean {
  const access = accessOf(view, user);
  return Boolean(access && provisioningOn(access, database)?.permissions.allow.length);
}

function objectRulesIn(
  { view, database }: DatabaseInView,
  user: string,
  dbName: string,
): ObjectRules | undefined {
  const access = accessOf(view, user);
  return access && objectRulesOn(view, access, database, dbName);
}

async function changesOn(
  server: AdminServer,
  old: DatabaseInView,
  now: DatabaseInView,
  users: readonly string[],
): Promise<Outcome> {
  const scope = {
    includes: (dbName: string) => users.some((user) => objectRulesIn(old, user, dbName)),
    withColumns: now.rules.needColumns,
  };
  const compare = async ({
    dbName,
    catalog,
    imported,
  }: LabelledCatalog): Promise<AccessChange[]> => {
    const relabelled = importObjects(catalog, now.rules);
    const known = new Map<string, Difference>();
    const changes: AccessChange[] = [];
    for (const user of users) {
      const [had, has] = [old, now].map((state) => objectRulesIn(state, user, dbName));
      if (had === undefined || has === undefined) continue;
      const found = cached(known, JSON.stringify([had, has]), () =>
        difference(
          dbName,
          decideObjects(catalog, imported, had),
          decideObjects(catalog, relabelled, has),
        ),
      );
      changes.push(...found.map((each) => ({ user, service: server.service, ...each })));
      await yieldToOthers();
    }
    return changes;
  };
  const visited = await visitCatalogs(server, old.view, scope, compare);
  return {
    changes: visited.results.flat(),
    warnings: visited.warnings.map(({ message }) => `db/${server.service}: ${message}`),
  };
}

function difference(
  dbName: string,
  before: readonly ObjectDecision[],
  after: readonly ObjectDecision[],
): Difference {
  const onlyIn = (
    these: readonly ObjectDecision[],
    others: readonly ObjectDecision[],
  ): string[] => {
    const held = new Map(others.map(({ object, rights }) => [object, rights]));
    const places = new Map<string, string[]>();
    for (const { object, rights } of these) {
      for (const right of rights) {
        for (const place of placesBeyond(object, right, held.get(object) ?? [])) {
          append(places, right.permission, place);
        }
      }
    }
    return [...places].map(
      ([permission, all]) => `in ${dbName}, ${permission} on ${nameSome(all, MAX_NAMED)}`,
    );
  };
  return [
    ...onlyIn(after, before).map((what) => ({ effect: "gain" as const, what })),
    ...onlyIn(before, after).map((what) => ({ effect: "loss" as const, what })),
  ];
}

/** The object, or those of its columns, on which a right gives more than some others do. */
function placesBeyond(
  object: CatalogObject,
  { permission, column }: Right,
  others: readonly Right[],
): string[] {
  const held = others.filter((each) => each.permission === permission).map((each) => each.column);
  if (held.includes(undefined)) return [];
  if (column === undefined && held.length === 0) return [displayName(object)];
  return (object.kind === "procedure" ? [] : object.columns)
    .filter(({ name }) => (column ?? name) === name && !held.includes(name))
    .map((each) => displayName(object, each));
}
