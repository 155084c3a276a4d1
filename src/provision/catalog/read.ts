import { groupBy } from "../../common/group-by.js";
import type { AdminConnection } from "../admin/connection.js";
import { quoteName } from "../admin/roles.js";
import {
  TABLE_PERMISSIONS,
  type Catalog,
  type Container,
  type Relation,
  type Routine,
  type Sequence,
} from "../model/catalog.js";
import { requireKnownCatalog } from "../model/versions.js";
import * as queries from "./queries.js";

/** Call it inside `connection.snapshot`. It takes no lock on any table, so no one can hold it up. */
export async function readCatalog(
  connection: AdminConnection,
  withColumns: boolean,
): Promise<Catalog> {
  requireKnownCatalog(connection.version);
  const database = await connection.row<queries.ContainerRow>(queries.DATABASE);
  const schemaRows = await connection.rows<queries.ContainerRow>(queries.SCHEMAS);
  const schemas = new Map(schemaRows.map((row) => [row.oid, container(row, "SCHEMA", "USAGE")]));
  const relations = await readRelations(connection, schemas, withColumns);
  const routines = await readRoutines(connection, schemas);
  return {
    database: container(database, "DATABASE", "CONNECT"),
    objects: [...relations, ...routines],
    relations: new Map(relations.map((relation) => [relation.oid, relation])),
  };
}

function container(
  { mayGrant, ...row }: queries.ContainerRow,
  type: "SCHEMA" | "DATABASE",
  permission: string,
): Container {
  return { ...row, type, sqlName: quoteName(row.name), grantable: mayGrant ? [permission] : [] };
}

async function readRelations(
  connection: AdminConnection,
  schemas: ReadonlyMap<number, Container>,
  withColumns: boolean,
): Promise<Relation[]> {
  const rows = await connection.rows<queries.RelationRow>(queries.RELATIONS, TABLE_PERMISSIONS);
  const byRelation = async <Row extends { oid: number }>(
    sql: string,
  ): Promise<Map<number, Row[]>> => groupBy(await connection.rows<Row>(sql), (row) => row.oid);
  const links = await byRelation<queries.LinkRow>(queries.LINKS);
  const defaults = await byRelation<queries.DefaultRow>(queries.DEFAULTS);
  const rules = await byRelation<queries.RuleRow>(queries.RULES);
  const columns = withColumns ? await byRelation<queries.ColumnsRow>(queries.COLUMNS) : undefined;
  const inputs = withColumns ? await byRelation<queries.InputRow>(queries.INPUTS) : undefined;
  const trees = withColumns ? await byRelation<queries.TreeRow>(queries.TREES) : undefined;

  const sequences = new Map<number, Sequence>();
  for (const { oid, kind, name, grantable, schemaOid } of rows) {
    const schema = schemas.get(schemaOid);
    if (schema === undefined || kind !== "sequence") continue;
    const sqlName = `${schema.sqlName}.${quoteName(name)}`;
    sequences.set(oid, {
      type: "SEQUENCE",
      oid,
      schema,
      sqlName,
      grantable: grantable ?? ["USAGE"],
    });
  }

  return rows.flatMap(({ oid, kind, name, grantable, schemaOid }): Relation[] => {
    const schema = schemas.get(schemaOid);
    if (schema === undefined || kind === "sequence") return [];
    const linked = (link: queries.LinkRow["link"]): number[] =>
      (links.get(oid) ?? []).filter((row) => row.link === link).map((row) => row.other);
    const inputsOf = (column: number, isOn14: boolean): number[] =>
      (inputs?.get(oid) ?? [])
        .filter((row) => row.generated === column && row.isOn14 === isOn14)
        .map((row) => row.input);
    const relation: Relation = {
      type: "TABLE",
      kind,
      oid,
      schema,
      name,
      sqlName: `${schema.sqlName}.${quoteName(name)}`,
      grantable: grantable ?? TABLE_PERMISSIONS,
      parents: linked("parent"),
      sources: linked("source"),
      defaults: (defaults.get(oid) ?? []).flatMap(({ other, ...column }) => {
        const sequence = sequences.get(other);
        return sequence ? [{ column, sequence }] : [];
      }),
      rules: (rules.get(oid) ?? []).map(({ others, ...rule }) => ({
        ...rule,
        relation: oid,
        sequences: others.flatMap((other) => sequences.get(other) ?? []),
      })),
      queryTree: trees?.get(oid)?.[0]?.tree,
      columns: (columns?.get(oid)?.[0]?.columns ?? []).map(([number, column]) => ({
        number,
        name: column,
        generatedFrom: inputsOf(number, false),
        generatedFromOn14: inputsOf(number, true),
      })),
    };
    return [relation];
  });
}

async function readRoutines(
  connection: AdminConnection,
  schemas: ReadonlyMap<number, Container>,
): Promise<Routine[]> {
  const rows = await connection.rows<queries.RoutineRow>(queries.ROUTINES);
  return rows.flatMap(({ schemaOid, mayGrant, ...row }): Routine[] => {
    const schema = schemas.get(schemaOid);
    if (schema === undefined) return [];
    const sqlName = `${schema.sqlName}.${quoteName(row.name)}(${row.argumentTypes})`;
    const grantable = mayGrant ? ["EXECUTE"] : [];
    return [{ ...row, type: "ROUTINE", kind: "procedure", schema, sqlName, grantable }];
  });
}
