import { cached, perObject } from "../../common/cached.js";
import type { Way } from "../../contract/provision.js";
import { quoteName } from "../admin/roles.js";
import { keyOf, type CatalogObject } from "../model/catalog.js";
import { decideObjects, type ObjectDecision } from "../model/decide.js";
import { planGrants } from "../model/plan.js";
import type { GrantTarget, Holding, Right } from "../model/rights.js";
import type { Login, ServerFacts } from "./logins.js";
import { permissionsIn } from "./report.js";
import type { LabelledCatalog } from "./visit-catalogs.js";

/** One way to an object, before it is put into a report's form. */
export interface HeldWay extends Omit<Way, "permissions"> {
  readonly rights: readonly Right[];
}

/** What the provisioner would make of one set of `db_permissions`. */
export interface Plan {
  readonly decisions: ReadonlyMap<CatalogObject, ObjectDecision>;
  readonly granted: ReadonlyMap<string, readonly Right[]>;
  readonly skipped: readonly Holding[];
}

/** What each login holds in one database: what postern grants, and what PostgreSQL gives by itself. */
export class ObjectAccess {
  private readonly plans = new Map<string, Plan>();
  private readonly wanted: ReadonlySet<string>;

  /** It can be asked only about `objects`. */
  constructor(
    private readonly database: Pick<LabelledCatalog, "catalog" | "imported">,
    readonly facts: ServerFacts,
    objects: readonly CatalogObject[],
  ) {
    const targets = [database.catalog.database, ...objects, ...objects.map(({ schema }) => schema)];
    this.wanted = new Set(targets.map(keyOf));
  }

  /** With many tables, the first call for each set of permissions takes a while. */
  readonly planOf = perObject(({ provisioning }: Login): Plan | undefined => {
    if (provisioning === undefined) return undefined;
    const { permissions } = provisioning;
    return cached(this.plans, JSON.stringify(permissions), () => {
      const { catalog, imported } = this.database;
      const decisions = decideObjects(catalog, imported, permissions);
      // With nothing allowed there is no shared role, and so no CONNECT from postern.
      const { holdings, skipped } =
        permissions.allow.length > 0
          ? planGrants(catalog, decisions)
          : { holdings: [], skipped: [] };
      const isWanted = (target: GrantTarget): boolean => this.wanted.has(keyOf(target));
      return {
        decisions: new Map(
          decisions.filter(({ object }) => isWanted(object)).map((each) => [each.object, each]),
        ),
        granted: new Map(
          holdings
            .filter(({ target }) => isWanted(target))
            .map(({ target, rights }) => [keyOf(target), rights]),
        ),
        skipped,
      };
    });
  });

  /** Why the database would turn away a login that the rules allow, if it would. */
  readonly obstacleTo = perObject((login: Login): string | undefined => {
    const { database } = this.database.catalog;
    const lacksConnect = `nothing gives ${quoteName(login.dbUser)} CONNECT on the database`;
    return this.facts.faultOf(login) ?? (this.opens(login, database) ? undefined : lacksConnect);
  });

  /** Whether the login has CONNECT or USAGE. Without that, a right inside is of no use. */
  opens(login: Login, container: Pick<GrantTarget, "type" | "oid">): boolean {
    const { native, sourcesOf } = this.facts;
    return (
      this.planOf(login)?.granted.has(keyOf(container)) === true ||
      sourcesOf(login).some(({ role }) => native(role, container).length > 0)
    );
  }

  waysTo(object: CatalogObject, login: Login): HeldWay[] {
    if (this.obstacleTo(login) !== undefined || !this.opens(login, object.schema)) return [];
    const { native, sourcesOf } = this.facts;
    const db_user = login.dbUser;
    const granted = this.planOf(login)?.granted.get(keyOf(object)) ?? [];
    const given = sourcesOf(login).map(({ through, role }) => ({
      db_user,
      through,
      db_role: through === "db_roles" || through === "marker_role" ? role : undefined,
      rights: native(role, object),
    }));
    // A shared account is one way, wherever its rights come from.
    const ways: HeldWay[] = login.provisioning
      ? [{ db_user, through: "db_permissions", rights: granted }, ...given]
      : [{ db_user, through: "db_users", rights: given.flatMap(({ rights }) => rights) }];
    return ways.filter(({ rights }) => rights.length > 0);
  }
}

export function wayOf({ rights, ...way }: HeldWay): Way {
  return { ...way, permissions: permissionsIn(rights) };
}

export function rightsBy(ways: readonly HeldWay[]): Right[] {
  return ways.flatMap(({ rights }) => rights);
}

/** Whether one of `ways` gives something that none of `others` does. Each shared account counts apart. */
export function exceeds(ways: readonly HeldWay[], others: readonly HeldWay[]): boolean {
  const accountOf = ({ through, db_user }: HeldWay): string =>
    through === "db_users" ? db_user : "";
  return ways.some((way) => {
    const held = rightsBy(others.filter((other) => accountOf(other) === accountOf(way)));
    return way.rights.some(
      ({ permission, column }) =>
        !held.some(
          (other) => other.permission === permission && (other.column ?? column) === column,
        ),
    );
  });
}
