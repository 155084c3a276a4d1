/** Whatever has a lower id came with PostgreSQL. */
export const FIRST_USER_OID = 16384;

export interface ContainerRow {
  oid: number;
  name: string;
  mayGrant: boolean | null;
  openToPublic: boolean;
  openToAdmin: boolean;
}

export const DATABASE = `
  SELECT oid, datname AS name, true AS "openToAdmin",
    has_database_privilege(oid, 'CONNECT WITH GRANT OPTION') AS "mayGrant",
    has_database_privilege('public', oid, 'CONNECT') AS "openToPublic"
  FROM pg_database WHERE datname = current_database()`;

export const SCHEMAS = `
  SELECT oid, nspname AS name,
    has_schema_privilege(oid, 'USAGE WITH GRANT OPTION') AS "mayGrant",
    has_schema_privilege('public', oid, 'USAGE') IS TRUE AS "openToPublic",
    has_schema_privilege(oid, 'USAGE') IS TRUE AS "openToAdmin"
  FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'`;

export interface RelationRow {
  oid: number;
  schemaOid: number;
  name: string;
  kind: "table" | "view" | "sequence";
  /** Null if the admin user has the owner's rights. */
  grantable: string[] | null;
}

export const RELATIONS = `
  SELECT oid, relnamespace AS "schemaOid", relname AS name,
    CASE WHEN relkind = 'S' THEN 'sequence' WHEN relkind IN ('v', 'm') THEN 'view' ELSE 'table' END
      AS kind,
    CASE WHEN pg_has_role(relowner, 'USAGE') THEN NULL
      WHEN relkind = 'S'
      THEN ARRAY(SELECT 'USAGE' WHERE has_sequence_privilege(oid, 'USAGE WITH GRANT OPTION'))
      ELSE ARRAY(SELECT permission FROM unnest($1::text[]) permission
                 WHERE has_table_privilege(oid, permission || ' WITH GRANT OPTION'))
    END AS grantable
  FROM pg_class
  WHERE relkind IN ('r', 'p', 'f', 'v', 'm', 'S') AND oid >= ${FIRST_USER_OID}
  ORDER BY relnamespace::regnamespace::text COLLATE "C", relname`;

export interface LinkRow {
  oid: number;
  link: "parent" | "source";
  other: number;
}

export const LINKS = `
  SELECT inhrelid AS oid, 'parent' AS link, inhparent AS other FROM pg_inherits
  UNION
  SELECT r.ev_class, 'source', d.refobjid
  FROM pg_rewrite r JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
  WHERE r.ev_type = '1' AND r.oid >= ${FIRST_USER_OID}
    AND d.refclassid = 'pg_class'::regclass AND d.refobjid <> r.ev_class`;

/** A relation, often a sequence, that a column's default names. */
export interface DefaultRow {
  oid: number;
  number: number;
  name: string;
  other: number;
}

// A domain over another has a copy of that one's default, and never looks at the original.
export const DEFAULTS = `
  SELECT attrelid AS oid, attnum AS number, attname AS name, d.refobjid AS other
  FROM pg_attrdef a JOIN pg_depend d ON d.classid = 'pg_attrdef'::regclass AND d.objid = a.oid
    JOIN pg_attribute ON attrelid = a.adrelid AND attnum = a.adnum
  WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid <> a.adrelid
  UNION ALL
  SELECT attrelid, attnum, attname, d.refobjid
  FROM pg_type t JOIN pg_depend d ON d.classid = 'pg_type'::regclass AND d.objid = t.oid
    JOIN pg_depend typed ON typed.refclassid = 'pg_type'::regclass AND typed.refobjid = t.oid
    JOIN pg_attribute ON attrelid = typed.objid AND attnum = typed.objsubid
  WHERE t.typtype = 'd' AND d.refclassid = 'pg_class'::regclass
    AND typed.classid = 'pg_class'::regclass AND NOT atthasdef`;

export interface RuleRow {
  oid: number;
  name: string;
  permission: string;
  conditionTree: string;
  actionTree: string;
  /** The relations, sequences too, that it names. */
  others: number[];
}

export const RULES = `
  SELECT ev_class AS oid, rulename AS name,
    CASE ev_type WHEN '2' THEN 'UPDATE' WHEN '3' THEN 'INSERT' ELSE 'DELETE' END AS permission,
    ev_qual::text AS "conditionTree", ev_action::text AS "actionTree",
    ARRAY(SELECT DISTINCT refobjid FROM pg_depend WHERE classid = 'pg_rewrite'::regclass
          AND objid = r.oid AND refclassid = 'pg_class'::regclass) AS others
  FROM pg_rewrite r WHERE ev_type <> '1' AND ev_enabled <> 'D' AND oid >= ${FIRST_USER_OID}
  ORDER BY rulename`;

export interface ColumnsRow {
  oid: number;
  columns: [number, string][];
}

export const COLUMNS = `
  SELECT attrelid AS oid, json_agg(json_build_array(attnum, attname) ORDER BY attnum) AS columns
  FROM pg_attribute WHERE attrelid >= ${FIRST_USER_OID} AND attnum > 0 AND NOT attisdropped
  GROUP BY attrelid`;

/** A column that a generated column is computed from. */
export interface InputRow {
  oid: number;
  generated: number;
  input: number;
  isOn14: boolean;
}

export const INPUTS = `
  SELECT a.adrelid AS oid, a.adnum AS generated, d.refobjsubid AS input, false AS "isOn14"
  FROM pg_attrdef a JOIN pg_depend d ON d.classid = 'pg_attrdef'::regclass AND d.objid = a.oid
  WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid = a.adrelid AND d.refobjsubid <> a.adnum
  UNION ALL
  SELECT objid, objsubid, refobjsubid, true FROM pg_depend
  WHERE classid = 'pg_class'::regclass AND refclassid = classid AND refobjid = objid
    AND objsubid > 0 AND refobjsubid > 0`;

export interface TreeRow {
  oid: number;
  tree: string;
}

export const TREES = `
  SELECT ev_class AS oid, ev_action::text AS tree
  FROM pg_rewrite WHERE ev_type = '1' AND oid >= ${FIRST_USER_OID}`;

export interface RoutineRow {
  oid: number;
  schemaOid: number;
  name: string;
  argumentTypes: string;
  mayGrant: boolean | null;
}

// An extension's functions are left out: it closes those that read files or reach other servers.
export const ROUTINES = `
  SELECT oid, pronamespace AS "schemaOid", proname AS name,
    oidvectortypes(proargtypes) AS "argumentTypes",
    has_function_privilege(oid, 'EXECUTE WITH GRANT OPTION') AS "mayGrant"
  FROM pg_proc p
  WHERE prokind IN ('f', 'p') AND oid >= ${FIRST_USER_OID} AND NOT EXISTS (
    SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e')
  ORDER BY pronamespace::regnamespace::text COLLATE "C", proname, oid`;
