// What a session can really do: by PostgreSQL's own word, and by statements that are rolled back.
import { denier, given, granteesOf, native, rightsOn } from "./manual/objects.js";
import {
  isRoutine,
  ON_COLUMNS,
  ON_TABLES,
  SCHEMAS,
  type Thing,
  type World,
} from "./manual/world.js";
import type { Run, Session } from "./run.js";
import { HIDDEN, idOf } from "./schema-steps.js";

const RIGHTS = `
  WITH usable AS (SELECT oid, nspname FROM pg_namespace
    WHERE nspname = ANY ('{${SCHEMAS}}') AND has_schema_privilege(oid, 'USAGE')),
  things AS MATERIALIZED (SELECT c.oid, nspname || '.' || relname AS id
    FROM pg_class c JOIN usable ON usable.oid = relnamespace WHERE relkind IN ('r', 'p', 'v') AND c.oid >= 16384)
  SELECT concat_ws(' ', id, permission, attname) AS right
    FROM things JOIN pg_attribute ON attrelid = oid AND attnum > 0, unnest('{${ON_COLUMNS}}'::text[]) permission
    WHERE has_column_privilege(oid, attnum, permission)
  UNION ALL SELECT id || ' ' || permission
    FROM things, unnest('{${ON_TABLES.filter((each) => !ON_COLUMNS.includes(each))}}'::text[]) permission
    WHERE has_table_privilege(oid, permission)
  UNION ALL SELECT nspname || '.' || proname || ' EXECUTE' FROM pg_proc p JOIN usable ON usable.oid = pronamespace
    WHERE p.oid >= 16384 AND has_function_privilege(p.oid, 'EXECUTE')
  UNION ALL SELECT 'member of ' || rolname FROM pg_roles
    WHERE rolname IN ('reader', 'writer', 'keeper', 'owner') AND pg_has_role(oid, 'MEMBER')`;

/** Undefined if the session has ended. */
export async function rightsOf({ client }: Session): Promise<string[] | undefined> {
  const answer = await client.query({ name: "rights", text: RIGHTS }).catch((error) => {
    client.endedBy ??= error.message;
  });
  return answer?.rows.map((row) => row.right);
}

/** One for each right, and for a view's rule some that only fetch what it returns. */
function statementsOn(thing: Thing, rule?: Thing["rule"]): { sql: string; right?: string }[] {
  const id = idOf(thing);
  if (isRoutine(thing)) {
    return [
      { sql: `${thing.shape === "function" ? "SELECT" : "CALL"} ${id}()`, right: `${id} EXECUTE` },
    ];
  }
  const writes = (column: string) => ({
    INSERT: `INSERT INTO ${id} (${column}) VALUES (DEFAULT)`,
    UPDATE: `UPDATE ${id} SET ${column} = ${["id", "made"].includes(column) ? "DEFAULT" : "NULL"}`,
    DELETE: `DELETE FROM ${id}`,
  });
  const perColumn = thing.columns.flatMap((column) => [
    { sql: `SELECT ${column} FROM ${id}`, right: `${id} SELECT ${column}` },
    { sql: writes(column).INSERT, right: `${id} INSERT ${column}` },
    { sql: writes(column).UPDATE, right: `${id} UPDATE ${column}` },
    ...(rule ? thing.columns : []).map((shown) => ({
      sql: `${writes(column)[rule.event]} RETURNING ${shown}`,
    })),
  ]);
  return [...perColumn, { sql: `DELETE FROM ${id}`, right: `${id} DELETE` }];
}

const ruleBehind = (world: World, thing?: Thing) =>
  thing && (thing.rule ?? ruleBehind(world, world.thing(thing.db, thing.base)));

function drawsFromSequence(world: World, thing?: Thing): boolean {
  const next = thing?.rule?.event === "INSERT" ? thing.rule.target : thing?.base;
  return (
    thing !== undefined &&
    (Boolean(thing.key) || drawsFromSequence(world, world.thing(thing.db, next)))
  );
}

/** Holds real statements against `rights`, and looks for denied values in what they return. */
export async function tryStatements(run: Run, session: Session, rights: string[]): Promise<void> {
  const { world } = run;
  const { terms, db } = session;
  const statements = world.things
    .filter((thing) => thing.db === db)
    .flatMap((thing) =>
      statementsOn(thing, ruleBehind(world, thing)).map((statement) => ({ ...statement, thing })),
    );
  const { rows } = await session.client.query("SELECT * FROM information_schema.attempt($1)", [
    statements.map(({ sql }) => sql),
  ]);
  const [granted, denied] = [given(world, terms), denier(world, terms)];
  const byPostgres = native(world, terms, granted);

  for (const [place, { sql, right, thing }] of statements.entries()) {
    const { state, output } = rows[place];
    const differ = (kind: string) =>
      run.differ(kind, `${terms.account} in ${db}: ${sql}: ${output || "done"}`);
    // A constraint is checked only after the rights. Other errors can come before them.
    const isDone = state === "DONE0" || state.startsWith("23");
    if (!isDone && state !== "42501") {
      run.count("statement that PostgreSQL cannot run");
      continue;
    }
    if (right) {
      const permission = right.split(" ")[1];
      run.count(`${permission} ${isDone ? "allowed" : "refused"}`);
      // Whoever else gives the right answers for the sequence too.
      const mayLackSequence =
        /INSERT|UPDATE id/.test(right) &&
        !granted.includes(right) &&
        drawsFromSequence(world, thing);
      if (isDone && !rights.includes(right)) differ("statement: runs without the right");
      if (!isDone && rights.includes(right) && !mayLackSequence)
        differ("statement: refused despite the right");
    }
    if (state !== "DONE0" || isRoutine(thing)) continue;

    if (thing.rowSecurity && output.includes(HIDDEN) && !granteesOf(terms).includes(thing.owner)) {
      differ("statement: passes row security");
    }
    const used = right
      ? [right]
      : ["SELECT", ruleBehind(world, thing).event].flatMap((each) => rightsOn(thing, each));
    if (used.some((each) => byPostgres.includes(each))) continue;
    for (const [, name, column] of output.matchAll(/<(\w+):(\w+)>/g)) {
      const source = world.thing(db, name);
      run.count("marked value");
      if (denied("SELECT", source) || denied("SELECT", source, column)) {
        differ(`statement: returns a denied value${right ? "" : " through a rule"}`);
      }
    }
  }
}
