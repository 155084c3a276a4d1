import { WHOLE } from "./catalog.js";
import {
  columnSetField,
  isNode,
  listField,
  nodesIn,
  numberField,
  parseNodeTree,
  type Tree,
  type TreeNode,
} from "./node-tree.js";

/** Where a column of one of a view's sources ends up. */
interface Exposure {
  /** The view's columns that are computed from it. */
  readonly columns: readonly number[];
  /** It may decide which rows there are, or their order, so any column of the view tells of it. */
  readonly inRows: boolean;
}

type Lineage = (relation: number, column: number) => Exposure;

const RANGE_KIND_RELATION = 0;

/**
 * Follows columns through a view. The stored query is read rather than pg_depend, which misses
 * whole-row references such as `to_jsonb(t)`, and rather than the view's SQL, which takes a lock.
 * Whatever is in doubt counts as showing in every row.
 */
export function viewLineage(queryTree: string): Lineage {
  const nodes = nodesIn([parseNodeTree(queryTree)]);
  const [query, ...subqueries] = nodes.filter((node) => node.type === "QUERY");
  const readers = nodes.filter((node) => node.fields.has("selectedCols"));
  if (query === undefined || readers.length === 0) return () => ({ columns: [], inRows: true });

  const selected = new Set(
    readers.flatMap((node) =>
      columnSetField(node, "selectedCols").map((column) =>
        reference(numberField(node, "relid"), column),
      ),
    ),
  );
  const isFlat = subqueries.length === 0 && query.fields.get("hasTargetSRFs") === "false";
  const { outputs, elsewhere } = isFlat
    ? traceFlatQuery(query)
    : { outputs: [], elsewhere: selected };

  return (relation, column) => {
    const usedIn = (references: ReadonlySet<string>): boolean =>
      references.has(reference(relation, column)) || references.has(reference(relation, WHOLE));
    const columns = outputs.filter((each) => usedIn(each.references)).map((each) => each.column);
    return { columns, inRows: usedIn(elsewhere) || (usedIn(selected) && columns.length === 0) };
  };
}

function traceFlatQuery(query: TreeNode): {
  outputs: { column: number; references: Set<string> }[];
  elsewhere: Set<string>;
} {
  const ranges = listField(query, "rtable").filter(isNode);
  const referencesIn = (trees: readonly Tree[]): string[] =>
    nodesIn(trees)
      .filter((node) => node.type === "VAR")
      .flatMap((variable) => {
        const range = ranges[numberField(variable, "varno") - 1];
        const column = numberField(variable, "varattno");
        if (range === undefined) return [];
        if (numberField(range, "rtekind") === RANGE_KIND_RELATION) {
          return [reference(numberField(range, "relid"), column)];
        }
        const aliases = listField(range, "joinaliasvars");
        return referencesIn(column === WHOLE ? aliases : aliases.slice(column - 1, column));
      });

  const targets = listField(query, "targetList").filter(isNode);
  const isPlain = (target: TreeNode): boolean =>
    target.fields.get("resjunk") === "false" && numberField(target, "ressortgroupref") === 0;
  return {
    outputs: targets.filter(isPlain).map((target) => ({
      column: numberField(target, "resno"),
      references: new Set(referencesIn([target])),
    })),
    elsewhere: new Set(
      referencesIn([
        ...targets.filter((target) => !isPlain(target)),
        ...fieldsExcept(query, "targetList", "rtable"),
        ...ranges.flatMap((range) => fieldsExcept(range, "joinaliasvars")),
      ]),
    ),
  };
}

function fieldsExcept(node: TreeNode, ...names: string[]): Tree[] {
  return [...node.fields].filter(([name]) => !names.includes(name)).map(([, value]) => value);
}

function reference(relation: number, column: number): string {
  return `${relation}.${column}`;
}
