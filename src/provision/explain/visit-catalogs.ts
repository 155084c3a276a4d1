import { messageOf, PosternError } from "../../common/errors.js";
import { Turns } from "../../common/turns.js";
import type { Warning } from "../../contract/provision.js";
import type { ResourceView } from "../../resources/view.js";
import type { AdminConnection } from "../admin/connection.js";
import { explainFailure, retryingRaces } from "../admin/failures.js";
import { quoteName } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { readCatalog } from "../catalog/read.js";
import type { Catalog } from "../model/catalog.js";
import { importRulesFor, type ImportRules } from "../model/import-rules.js";
import { importObjects, type ImportedObject } from "../model/labelling.js";

const MAX_DATABASES = 100;

/** One database, with its objects labelled. */
export interface LabelledCatalog {
  readonly dbName: string;
  readonly catalog: Catalog;
  readonly imported: readonly ImportedObject[];
  readonly rules: ImportRules;
}

export interface DatabaseChoice {
  /** Without it, each database that passes `includes`. */
  readonly dbName?: string;
  readonly includes?: (dbName: string) => boolean;
  /** Reads the columns even if no import rule needs them. */
  readonly withColumns?: boolean;
}

// Questions take turns, so that they never use up the admin sessions that logins need.
const questions = new Turns();

/** Visits the databases in turn. Unless it is the one asked for, one that cannot be read is a warning. */
export function visitCatalogs<T>(
  server: AdminServer,
  view: ResourceView,
  { dbName: only, includes = () => true, withColumns = false }: DatabaseChoice,
  visit: (database: LabelledCatalog, connection: AdminConnection) => T | Promise<T>,
): Promise<{ dbNames: string[]; results: T[]; warnings: Warning[] }> {
  const rules = importRulesFor(server.database, view.list("db_object_import_rule"));
  const read = (dbName: string): Promise<T> =>
    retryingRaces(() =>
      server.inDatabase(dbName, async (connection) => {
        const catalog = await connection.snapshot(() =>
          readCatalog(connection, withColumns || rules.needColumns),
        );
        return visit(
          { dbName, catalog, rules, imported: importObjects(catalog, rules) },
          connection,
        );
      }),
    );

  const visitAll = async (): Promise<{ dbNames: string[]; results: T[]; warnings: Warning[] }> => {
    const databases = await server.withRoles(only, listDatabases);
    const dbNames = databases.filter((each) => each.isOpen).map((each) => each.name);
    if (only !== undefined) return { dbNames, results: [await read(only)], warnings: [] };

    const chosen = databases.filter((each) => includes(each.name));
    if (chosen.length > MAX_DATABASES) {
      throw new PosternError(
        "too_large",
        `${server.service} has more than ${MAX_DATABASES} databases`,
        "Choose one with --db-name.",
      );
    }
    const results: T[] = [];
    const warnings: Warning[] = [];
    for (const { name, isOpen } of chosen) {
      const left = `the database ${quoteName(name)} is left out`;
      if (!isOpen) {
        warnings.push({
          message: `${left}: the admin user cannot connect to it`,
          fix: `GRANT CONNECT ON DATABASE ${quoteName(name)} TO ${quoteName(server.adminName)} WITH GRANT OPTION;`,
        });
        continue;
      }
      try {
        results.push(await read(name));
      } catch (error) {
        if (!(error instanceof PosternError) || error.code !== "database_refused") throw error;
        warnings.push({ message: `${left}: ${messageOf(error)}` });
      }
    }
    return { dbNames, results, warnings };
  };
  return questions.run(server.service, visitAll).catch((error: unknown) => {
    throw explainFailure(error, "read the catalog", server.service);
  });
}

function listDatabases(connection: AdminConnection): Promise<{ name: string; isOpen: boolean }[]> {
  return connection.rows(`
    SELECT datname AS name, has_database_privilege(oid, 'CONNECT') AS "isOpen"
    FROM pg_database WHERE datallowconn AND NOT datistemplate ORDER BY datname`);
}
