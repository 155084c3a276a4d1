import { groupBy } from "../../common/group-by.js";
import { nameSome } from "../../common/name-some.js";
import type { Warning } from "../../contract/provision.js";
import type { AdminConnection } from "../admin/connection.js";
import { quoteName } from "../admin/roles.js";
import { FIRST_USER_OID } from "../catalog/queries.js";
import { displayName, keyOf, type CatalogObject } from "../model/catalog.js";
import type { ObjectDecision } from "../model/decide.js";
import type { Denial } from "../model/denials.js";
import { permissionsSql, type Right } from "../model/rights.js";
import type { Login, Source } from "./logins.js";
import { PUBLIC, readNativeRights, type NativeRight } from "./native-rights.js";
import type { ObjectAccess } from "./object-access.js";
import { overlaps } from "./report.js";

interface Definer {
  type: "ROUTINE";
  oid: number;
  schemaOid: number;
  name: string;
  owner: string;
}

const DEFINERS = `
  SELECT 'ROUTINE' AS type, oid, pronamespace AS "schemaOid", oid::regprocedure::text AS name,
    pg_get_userbyid(proowner) AS owner
  FROM pg_proc
  WHERE prosecdef AND oid >= ${FIRST_USER_OID}
    AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype)
  ORDER BY name`;

const SOURCES: Record<Source["through"], string> = {
  public: "",
  db_roles: "the db_role ",
  db_users: "the account ",
  account: "the account ",
  marker_role: "the marker role ",
};

/** Finds what the rules deny a person, and the database gives them by another way. */
export async function findLeaks(
  connection: AdminConnection,
  access: ObjectAccess,
  login: Login,
): Promise<Warning[]> {
  const decisions = [...(access.planOf(login)?.decisions.values() ?? [])];
  const denied = decisions.filter((decision) => decision.denials.length > 0);
  if (denied.length === 0) return [];
  const { native, sourcesOf } = access.facts;
  const direct = denied
    .filter(({ object }) => access.opens(login, object.schema))
    .flatMap(({ object, denials }) =>
      sourcesOf(login).flatMap((source) => {
        const leaking = native(source.role, object).filter((right) =>
          denials.some((each) => meets(right, each)),
        );
        return [
          ...groupBy(leaking, ({ grantee, grantor }) =>
            JSON.stringify([grantee, grantor]),
          ).values(),
        ].map((rights) => leak(object, denials, source, rights));
      }),
    );
  return [...direct, ...(await throughDefiners(connection, access, login, denied))];
}

/** `rights` all have one grantee and one grantor. */
function leak(
  object: CatalogObject,
  denials: readonly Denial[],
  { through, role }: Source,
  rights: readonly NativeRight[],
): Warning {
  const { grantee = role, grantor, owner } = rights[0] ?? {};
  const from = grantee === PUBLIC ? "PUBLIC" : quoteName(grantee);
  const way = `${SOURCES[through]}${role === PUBLIC ? from : quoteName(role)}${grantee === role ? "" : `, as a member of ${from}`}`;
  const permissions = permissionsSql(rights);
  const leaked = denials.filter((each) => rights.some((right) => meets(right, each)));
  const message = `${placesOf(leaked)} is denied, but still reachable through ${way}`;
  const target = `${object.type} ${object.sqlName}`;

  if (grantor === undefined)
    return { message: `${message}, which needs no grant (${permissions})` };
  if (grantee === owner) {
    // An owner can always grant to itself again. A lent role is better taken out of db_roles.
    const fix = through === "account" ? `ALTER ${target} OWNER TO NEW_OWNER;` : undefined;
    return { message: `${message}, which owns it (${permissions})`, fix };
  }
  const revoke = `REVOKE ${permissions} ON ${target} FROM ${from}`;
  // Only its grantor can take a grant back, and a superuser acts as the owner.
  const fix =
    grantor === owner ? `${revoke};` : `SET ROLE ${quoteName(grantor)}; ${revoke}; RESET ROLE;`;
  return { message: `${message} (${permissions})`, fix };
}

async function throughDefiners(
  connection: AdminConnection,
  access: ObjectAccess,
  login: Login,
  denied: readonly ObjectDecision[],
): Promise<Warning[]> {
  const definers = await connection.rows<Definer>(DEFINERS);
  if (definers.length === 0) return [];
  const sources = access.facts.sourcesOf(login);
  const lent = sources.filter(({ through }) => through !== "account").map(({ role }) => role);
  const { native } = await readNativeRights(
    connection,
    { roles: [...lent, ...definers.map(({ owner }) => owner)], accounts: [login.dbUser] },
    [...denied.map(({ object }) => object), ...definers],
  );
  const denials = denied.flatMap((each) => (each.object.kind === "procedure" ? [] : each.denials));

  return definers.flatMap((definer) => {
    const isCallable =
      access.planOf(login)?.granted.has(keyOf(definer)) === true ||
      sources.some(({ role }) => native(role, definer).length > 0);
    if (!isCallable || !access.opens(login, { type: "SCHEMA", oid: definer.schemaOid })) return [];
    const exposed = denials.filter((each) =>
      [definer.owner, PUBLIC].some((role) =>
        native(role, each.object).some((right) => meets(right, each)),
      ),
    );
    if (exposed.length === 0) return [];
    return {
      message: `${placesOf(exposed)} is denied, but may be reachable through the SECURITY DEFINER function ${definer.name}, which runs as ${quoteName(definer.owner)}`,
      fix:
        native(PUBLIC, definer).length > 0
          ? `REVOKE EXECUTE ON ROUTINE ${definer.name} FROM PUBLIC;`
          : undefined,
    };
  });
}

function meets(right: Right, { permission, column }: Denial): boolean {
  return overlaps(right, { permission, column: column?.name });
}

function placesOf(denials: readonly Denial[]): string {
  const names = [...new Set(denials.map(({ object, column }) => displayName(object, column)))];
  return nameSome(names, 3);
}
