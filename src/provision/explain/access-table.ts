import { setImmediate as yieldToOthers } from "node:timers/promises";
import { PosternError } from "../../common/errors.js";
import { nameSome } from "../../common/name-some.js";
import { quote } from "../../common/suggest.js";
import type {
  AccessTableQuery,
  AccessTableResponse,
  Holder,
  Warning,
} from "../../contract/provision.js";
import { withGrounds, type Capacity } from "../../policy/capacities.js";
import { asLater, laterCapacitiesOf } from "../../policy/later.js";
import { waysInto } from "../../policy/listing.js";
import type { Database } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { AdminServer } from "../admin/server.js";
import { displayName, type Catalog, type CatalogObject } from "../model/catalog.js";
import {
  byCapacity,
  doubtsOn,
  everyone,
  loginsTo,
  readServerFacts,
  readSharedAccounts,
  type Login,
} from "./logins.js";
import { exceeds, ObjectAccess, wayOf, type HeldWay } from "./object-access.js";
import { abridged, nameOf } from "./report.js";
import { visitCatalogs } from "./visit-catalogs.js";

const MAX_HOLDERS = 100_000;

/** One page of who gets which permission on which object, whether or not it is imported. */
export async function accessTable(
  server: AdminServer,
  view: ResourceView,
  { db_name, table, search = "", offset = 0, limit = 100 }: AccessTableQuery,
): Promise<AccessTableResponse> {
  const matches = (object: CatalogObject): boolean =>
    displayName(object).toLowerCase().includes(search.toLowerCase()) &&
    (table === undefined || isNamed(object, table));

  const people = await everyone(view);
  // By name, since a database is read again if its connection is lost.
  const totals = new Map<string, number>();
  const caveats: Warning[] = [];
  let holderCount = 0;
  const visited = await visitCatalogs(
    server,
    view,
    { dbName: db_name },
    async (database, connection) => {
      const matching = database.catalog.objects.filter(matches);
      totals.set(database.dbName, matching.length);
      const start = offset - (sum(totals.values()) - matching.length);
      const page = matching.slice(Math.max(0, start), Math.max(0, start + limit));
      if (page.length === 0) return [];

      const rows = page.map((object) => ({ object, holders: [] as Holder[] }));
      const place = { service: server.service, dbName: database.dbName };
      const shared = await readSharedAccounts(connection, server.marker);
      const logins = new Map<string, Login[]>();
      for (const [user, capacities] of people) {
        logins.set(user, loginsTo(view, capacities, place, shared));
        await yieldToOthers();
      }
      const facts = await readServerFacts(
        connection,
        server.marker,
        [...logins.values()].flat(),
        page,
      );
      caveats.push(...doubtsOn([...logins.values()].flat()));
      if (table !== undefined)
        caveats.push(...page.flatMap((each) => otherWindows(database.catalog, each)));
      const access = new ObjectAccess(database, facts, page);

      for (const [user, own] of logins) {
        for (const { object, holders } of rows) {
          const found = holdersOf(user, own, (login) => access.waysTo(object, login));
          holders.push(...found);
          if ((holderCount += found.length) > MAX_HOLDERS) throw tooManyHolders();
        }
        await yieldToOthers();
      }
      return rows.map(({ object, holders }) => ({ ...nameOf(database.dbName, object), holders }));
    },
  );

  const total = sum(totals.values());
  if (table !== undefined && total === 0) {
    throw new PosternError(
      "not_found",
      `${server.service} has no table or view ${quote(table)} that the admin user can reach`,
      `Give NAME or SCHEMA.NAME, as \`postern db objects ${server.service}\` shows it.`,
    );
  }
  const { dbNames, results } = visited;
  const warnings = abridged([
    ...visited.warnings,
    ...caveats,
    ...(await heldBack(view, server.database, people)),
  ]);
  return { db_names: dbNames, total, objects: results.flat(), warnings };
}

function holdersOf(
  user: string,
  logins: readonly Login[],
  waysOf: (login: Login) => HeldWay[],
): Holder[] {
  return withGrounds(
    byCapacity(logins),
    (capacity) => capacity.logins.flatMap(waysOf),
    (way, earlier) => exceeds([way], earlier),
  ).map((way) => ({ user, ...wayOf(way) }));
}

/** PostgreSQL checks the permissions of the table or view that a statement names, and of no other. */
function otherWindows({ relations }: Catalog, object: CatalogObject): Warning[] {
  const reached = new Set([object.oid]);
  for (const oid of reached) {
    for (const parent of relations.get(oid)?.parents ?? []) reached.add(parent);
    for (const each of relations.values()) if (each.sources.includes(oid)) reached.add(each.oid);
  }
  const [, ...others] = [...reached].flatMap((oid) => relations.get(oid) ?? []);
  const names = nameSome(
    others.map((each) => displayName(each)),
    10,
  );
  const message = `${displayName(object)} also shows through ${names}, whose holders are not listed here`;
  return others.length > 0 ? [{ message }] : [];
}

async function heldBack(
  view: ResourceView,
  database: Database,
  people: ReadonlyMap<string, Capacity[]>,
): Promise<Warning[]> {
  const names: string[] = [];
  for (const [user, now] of people) {
    const later = laterCapacitiesOf(view, user, now);
    if (later.some(({ access }) => waysInto(asLater(view), access, database).length > 0))
      names.push(user);
    await yieldToOthers();
  }
  const message = `once a lock has gone or an approved request has started, ${nameSome(names, 10)} may hold more`;
  return names.length > 0 ? [{ message }] : [];
}

function tooManyHolders(): PosternError {
  return new PosternError(
    "too_large",
    `these objects have more than ${MAX_HOLDERS} holders in all`,
    "Ask for fewer objects at a time.",
  );
}

function isNamed(object: CatalogObject, table: string): boolean {
  return (
    object.type === "TABLE" && [object.name, displayName(object), object.sqlName].includes(table)
  );
}

function sum(numbers: Iterable<number>): number {
  return [...numbers].reduce((total, each) => total + each, 0);
}
