import { nameSome } from "../../common/name-some.js";
import type { Warning } from "../../contract/provision.js";
import type { AdminConnection } from "../admin/connection.js";
import { quoteName } from "../admin/roles.js";
import { FIRST_USER_OID } from "../catalog/queries.js";
import { displayName, keyOf } from "../model/catalog.js";
import type { ObjectDecision } from "../model/decide.js";
import type { Denial } from "../model/denials.js";
import type { Holding } from "../model/rights.js";
import { mayUse, PUBLIC, readNativeRights } from "./native-rights.js";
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

/** Finds what the rules deny a person, and the database gives them by another way. */
export async function findLeaks(
  connection: AdminConnection,
  person: { account: string; dbRoles: readonly string[] },
  decisions: readonly ObjectDecision[],
  holdings: readonly Holding[],
): Promise<Warning[]> {
  const denied = decisions.filter((decision) => decision.denials.length > 0);
  if (denied.length === 0) return [];
  const definers = await connection.rows<Definer>(DEFINERS);
  const sources = [PUBLIC, ...person.dbRoles, person.account];
  const native = await readNativeRights(
    connection,
    [...sources, ...definers.map((definer) => definer.owner)],
    [...denied.map((decision) => decision.object), ...definers],
  );
  const granted = new Set(holdings.map(({ target }) => keyOf(target)));
  const isOpen = (oid: number): boolean =>
    granted.has(keyOf({ type: "SCHEMA", oid })) || mayUse(native, sources, { type: "SCHEMA", oid });
  const reaches = (role: string, { object, column, permission }: Denial): boolean =>
    native(role, object).some((right) => overlaps(right, { permission, column: column?.name }));

  const warnings: Warning[] = [];
  for (const { object, denials } of denied.filter((each) => isOpen(each.object.schema.oid))) {
    for (const source of sources) {
      const leaked = denials.filter(
        (each) => sources.find((role) => reaches(role, each)) === source,
      );
      if (leaked.length === 0) continue;
      const permissions = [...new Set(leaked.map((each) => each.permission))].join(", ");
      const from = source === PUBLIC ? "PUBLIC" : quoteName(source);
      const way =
        source === person.account ? "the account " : source === PUBLIC ? "" : "the db_role ";
      warnings.push({
        message: `${placesOf(leaked)} is denied, but still reachable through ${way}${from} (${permissions})`,
        fix: `REVOKE ${permissions} ON ${object.type} ${object.sqlName} FROM ${from};`,
      });
    }
  }

  for (const definer of definers) {
    const isCallable =
      granted.has(keyOf(definer)) || sources.some((role) => native(role, definer).length > 0);
    if (!isCallable || !isOpen(definer.schemaOid)) continue;
    const exposed = denied
      .flatMap((decision) => decision.denials)
      .filter((each) => each.object.kind !== "procedure" && reaches(definer.owner, each));
    if (exposed.length === 0) continue;
    warnings.push({
      message: `${placesOf(exposed)} is denied, but may be reachable through the SECURITY DEFINER function ${definer.name}, which runs as ${quoteName(definer.owner)}`,
      fix:
        native(PUBLIC, definer).length > 0
          ? `REVOKE EXECUTE ON ROUTINE ${definer.name} FROM PUBLIC;`
          : undefined,
    });
  }
  return warnings;
}

function placesOf(denials: readonly Denial[]): string {
  const names = [...new Set(denials.map(({ object, column }) => displayName(object, column)))];
  return nameSome(names, 3);
}
