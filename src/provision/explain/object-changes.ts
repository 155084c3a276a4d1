import { setImmediate as yieldToOthers } from "node:timers/promises";
import { cached } from "../../common/cached.js";
import { messageOf } from "../../common/errors.js";
import { nameSome } from "../../common/name-some.js";
import type { AccessChange, Grounds } from "../../contract/holding.js";
import { difference, type Difference, type HeldList } from "../../policy/difference.js";
import type { Database } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import { displayName, keyOf, type Catalog, type CatalogObject } from "../model/catalog.js";
import type { ImportRules } from "../model/import-rules.js";
import { importObjects } from "../model/labelling.js";
import type { Right } from "../model/rights.js";
import type { Provisioner } from "../provisioner.js";
import { readServerFacts, type Login, type ServerFacts } from "./logins.js";
import { ObjectAccess, rightsBy } from "./object-access.js";
import { visitCatalogs } from "./visit-catalogs.js";

// Who gains and who loses on which tables, columns and procedures of one server.

/** One of the two answers that are compared. */
export interface Answer {
  readonly rules: ImportRules;
  readonly loginsOf: (user: string, dbName: string) => Login[];
  /** The part of the catalog that it goes by. */
  readonly seen?: (catalog: Catalog) => Catalog;
}

export interface ObjectChanges {
  readonly changes: AccessChange[];
  /** What could not be looked at. */
  readonly unknown: string[];
}

/** Reads the server's catalogs, at the address that it has now. Never rejects. */
export async function objectChanges(
  provisioner: Provisioner,
  view: ResourceView,
  database: Database,
  users: readonly string[],
  answers: readonly [before: Answer, after: Answer],
): Promise<ObjectChanges> {
  const db_service = database.metadata.name;
  const includes = (dbName: string): boolean =>
    users.some((user) => answers.some(({ loginsOf }) => loginsOf(user, dbName).length > 0));
  try {
    const { results, warnings } = await provisioner.asAdmin(database, (server) =>
      visitCatalogs(
        server,
        view,
        { includes, withColumns: true },
        ({ dbName, catalog }, connection) =>
          changesIn(dbName, catalog, users, answers, (logins) =>
            readServerFacts(connection, server.marker, logins, catalog.objects),
          ),
      ),
    );
    return {
      changes: results.flat().map((change) => ({ ...change, db_service })),
      unknown: warnings.map(({ message }) => `db/${db_service}: ${message}`),
    };
  } catch (error) {
    return { changes: [], unknown: [unreadObjects(db_service, users, messageOf(error))] };
  }
}

export function unreadObjects(service: string, users: readonly string[], cause: string): string {
  return `gains and losses of ${nameSome(users, 5)} on the objects of db/${service} are left out: ${cause}`;
}

async function changesIn(
  dbName: string,
  catalog: Catalog,
  users: readonly string[],
  answers: readonly Answer[],
  readFacts: (logins: Login[]) => Promise<ServerFacts>,
): Promise<AccessChange[]> {
  const people: { user: string; logins: Login[][] }[] = [];
  for (const user of users) {
    people.push({ user, logins: answers.map(({ loginsOf }) => loginsOf(user, dbName)) });
    await yieldToOthers();
  }
  const facts = await readFacts(people.flatMap(({ logins }) => logins.flat()));
  const sides = answers.map(({ rules, seen }) => {
    const own = seen?.(catalog) ?? catalog;
    const labelled = { catalog: own, imported: importObjects(own, rules) };
    return { objects: own.objects, access: new ObjectAccess(labelled, facts, own.objects) };
  });

  const known = new Map<string, Difference>();
  const changes: AccessChange[] = [];
  for (const { user, logins } of people) {
    const key = JSON.stringify(
      logins.map((own) =>
        own.map((each) => [each.grounds, each.provisioning, facts.particularsOf(each)]),
      ),
    );
    const found = cached(known, key, () => {
      const held = sides.map(({ objects, access }, side) =>
        (logins[side] ?? []).map((login) => ({
          grounds: login.grounds,
          objects: objects.map((object) => ({
            object,
            rights: rightsBy(access.waysTo(object, login)),
          })),
        })),
      );
      const [old = [], now = []] = inWords(dbName, held);
      return difference(old, now);
    });
    changes.push(...found.map((each) => ({ user, ...each })));
    await yieldToOthers();
  }
  return changes;
}

interface Held {
  readonly grounds: Grounds;
  readonly objects: readonly { object: CatalogObject; rights: readonly Right[] }[];
}

/** A right on a whole table is spelt out by column wherever some login has it for columns alone. */
function inWords(dbName: string, sides: readonly Held[][]): HeldList[] {
  const placeOf = (object: CatalogObject, { permission }: Right): string =>
    `${keyOf(object)} ${permission}`;
  const byColumn = new Set<string>();
  for (const { object, rights } of sides.flat().flatMap(({ objects }) => objects)) {
    for (const right of rights)
      if (right.column !== undefined) byColumn.add(placeOf(object, right));
  }
  const itemsOf = (object: CatalogObject, right: Right): string[] =>
    object.kind === "procedure" || !byColumn.has(placeOf(object, right))
      ? [displayName(object)]
      : object.columns
          .filter(({ name }) => (right.column ?? name) === name)
          .map((column) => displayName(object, column));
  return sides.map((side) =>
    side.map(({ grounds, objects }) => ({
      grounds,
      rights: objects.flatMap(({ object, rights }) =>
        rights.flatMap((right) =>
          itemsOf(object, right).map((item) => ({
            heading: `in ${dbName}, ${right.permission} on`,
            item,
          })),
        ),
      ),
    })),
  );
}
