// docs/guides/provisioning.md and docs/explanations/provisioning.md: what an account may do to what.
import {
  isRoutine,
  isTable,
  MARKER,
  MEMBER_OF,
  ON_COLUMNS,
  ON_TABLES,
  plainColumns,
  unique,
  type Entry,
  type Terms,
  type Thing,
  type World,
} from "./world.js";

/** A right is a text: "one.t1 SELECT pay", or "one.t1 DELETE" where columns play no part. */
export function rightsOn(thing: Thing, permission: string, columns = thing.columns): string[] {
  const right = `${thing.schema}.${thing.name} ${permission}`;
  return ON_COLUMNS.includes(permission) ? columns.map((each) => `${right} ${each}`) : [right];
}

export const permissionsOn = (thing: Thing) => (isRoutine(thing) ? ["EXECUTE"] : ON_TABLES);
const kindOf = (thing: Thing) =>
  isTable(thing) ? "table" : isRoutine(thing) ? "procedure" : "view";
const fits = (pattern: string, text: string) =>
  pattern.endsWith("*") ? text.startsWith(pattern.slice(0, -1)) : pattern === text;
const passes = (list: string[] = [], text: string) =>
  list.length === 0 || list.some((pattern) => fits(pattern, text));

/** Undefined for what is not imported. */
function labelsOf(world: World, thing: Thing, column?: string): Record<string, string> | undefined {
  const kind = kindOf(thing);
  const finds = ({ match, scope = {} }) => {
    const alone = !match.table_names && !match.view_names && !match.procedure_names;
    const names = alone && kind === "table" ? ["*"] : match[`${kind}_names`];
    return (
      names?.some((pattern) => fits(pattern, thing.name)) &&
      passes(scope.database_names, thing.db) &&
      passes(scope.schema_names, thing.schema) &&
      (column ? match.column_names?.some((pattern) => fits(pattern, column)) : !match.column_names)
    );
  };
  const mappings = Object.entries(world.specs.db_object_import_rule)
    .sort(([a, first], [b, second]) => first.priority - second.priority || a.localeCompare(b))
    .filter(([, rule]) => passes(rule.database_labels[0].values, world.specs.db.main.env))
    .flatMap(([, rule]) => rule.mappings.filter(finds));
  if (mappings.length === 0) return undefined;

  const variables = {
    "{{obj.schema}}": thing.schema,
    "{{obj.database}}": thing.db,
    "{{obj.name}}": column ?? thing.name,
    "{{obj.object_kind}}": column ? "column" : kind,
  };
  const labels = column ? { ...labelsOf(world, thing), object_kind: "column" } : {};
  for (const [key, value] of mappings.flatMap((each) => Object.entries(each.add_labels))) {
    labels[key] = variables[value] ?? value;
  }
  return labels;
}

function names(world: World, entries: Entry[], permission: string, thing: Thing, column?: string) {
  if (column && !ON_COLUMNS.includes(permission)) return false;
  const own = entries.filter((each) => each.permissions.some((one) => fits(one, permission)));
  const labels = own.length > 0 && labelsOf(world, thing, column);
  const holds = ([key, value]) => key === "*" || (key in labels && fits(value, labels[key]));
  return Boolean(labels) && own.some(({ match }) => Object.entries(match).every(holds));
}

/** "A deny follows the data". Asked about a column, it leaves aside a deny of the whole. */
export function denier(world: World, { db, deny }: Terms) {
  const has = (thing?: Thing, column?: string) =>
    thing !== undefined && (!column || thing.columns.includes(column));
  const baseOf = (thing: Thing) => world.thing(db, thing.base);
  const fromAbove = (permission: string, thing: Thing, column?: string) =>
    has(thing, column) &&
    (names(world, deny, permission, thing, column) || fromAbove(permission, baseOf(thing), column));

  const touches = (permission: string, thing: Thing, ...columns: string[]) =>
    denied(permission, thing) || columns.some((column) => denied(permission, thing, column));
  const ruleIsDenied = (view: Thing) => {
    const { event, returns } = view.rule;
    const target = world.thing(db, view.rule.target);
    return (
      touches(event, target, plainColumns(target)[0]) ||
      touches("SELECT", target, ...returns) ||
      (event === "UPDATE" && touches("SELECT", view, view.columns[0]))
    );
  };
  return denied;

  function denied(permission: string, thing: Thing, column?: string): boolean {
    if (deny.length === 0 || !has(thing, column)) return false;
    if (thing.shape === "view") {
      const { filter, columns } = thing;
      const inRows = !column && filter && (permission === "SELECT" || !columns.includes(filter));
      return Boolean(
        names(world, deny, permission, thing, column) ||
        denied(permission, baseOf(thing), column) ||
        (!column && thing.rule?.event === permission && ruleIsDenied(thing)) ||
        (inRows && denied(permission, baseOf(thing), filter)),
      );
    }
    const children = world.things.filter(
      (each) => isTable(each) && each.db === db && baseOf(each) === thing,
    );
    return (
      fromAbove(permission, thing, column) ||
      children.some((child) => denied(permission, child, column)) ||
      (column === "made" &&
        permission === "SELECT" &&
        denied(permission, thing, thing.generatedFrom))
    );
  }
}

const answers = new Map<string, string[]>();

/** What postern grants. Each step asks this many times over, so answers are kept. */
export function given(world: World, terms: Terms): string[] {
  if (terms.allow.length === 0) return [];
  const { db, db_object_import_rule } = world.specs;
  const things = world.things.filter((thing) => thing.db === terms.db);
  const question = JSON.stringify([terms.allow, terms.deny, db, db_object_import_rule, things]);
  if (answers.size > 200) answers.clear();
  if (!answers.has(question)) answers.set(question, workOut(world, terms));
  return answers.get(question);
}

function workOut(world: World, terms: Terms): string[] {
  const denied = denier(world, terms);
  const allowed = (...what) => names(world, terms.allow, ...what);
  const on = (thing: Thing, permission: string) => {
    if (denied(permission, thing)) return [];
    if (ON_COLUMNS.includes(permission)) {
      const isOpen = (column) =>
        (allowed(permission, thing) || allowed(permission, thing, column)) &&
        !denied(permission, thing, column);
      return rightsOn(thing, permission, thing.columns.filter(isOpen));
    }
    const isNarrowed = (other) =>
      !denied(other, thing) && thing.columns.some((column) => denied(other, thing, column));
    if (permission === "TRIGGER" && ON_COLUMNS.some(isNarrowed)) return [];
    return allowed(permission, thing) ? rightsOn(thing, permission) : [];
  };
  return world.things
    .filter((thing) => thing.db === terms.db)
    .flatMap((thing) => permissionsOn(thing).flatMap((permission) => on(thing, permission)));
}

/** All the roles whose rights the account has. */
export function granteesOf({ account, mode, dbRoles }: Terms): string[] {
  const direct = [account, ...dbRoles];
  const inherited = direct.flatMap((role) => MEMBER_OF[role] ?? []);
  return ["PUBLIC", ...direct, ...inherited, ...(mode ? [MARKER] : [])];
}

/** What PostgreSQL gives by itself. A right in a schema without USAGE is no right. */
export function native(world: World, terms: Terms, granted = given(world, terms)): string[] {
  const grantees = granteesOf(terms);
  const grants = world.grants.filter(({ db, to }) => db === terms.db && grantees.includes(to));
  const canUse = (schema) =>
    grants.some((grant) => grant.schema === schema) ||
    granted.some((right) => right.startsWith(`${schema}.`));
  return world.things
    .filter((thing) => thing.db === terms.db && canUse(thing.schema))
    .flatMap((thing) =>
      grantees.includes(thing.owner)
        ? permissionsOn(thing).flatMap((permission) => rightsOn(thing, permission))
        : grants
            .filter(({ on }) => on === thing.name)
            .flatMap(({ permission, column }) => rightsOn(thing, permission, column && [column])),
    );
}

export function held(world: World, terms: Terms): string[] {
  const granted = given(world, terms);
  return unique([...granted, ...native(world, terms, granted)]);
}
