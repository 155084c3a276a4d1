import { perObject } from "../../common/cached.js";
import { WHOLE, type RewriteRule } from "./catalog.js";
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

/** Something that a rule does with the rights of its relation's owner. */
export interface Use {
  readonly relation: number;
  readonly permission: string;
  /** `WHOLE` among them stands for a whole row. */
  readonly columns: readonly number[];
}

/** Each permission with its bit in `requiredPerms`, and the field that lists its columns. */
const CHECKS = [
  { permission: "INSERT", bit: 1, field: "insertedCols" },
  { permission: "SELECT", bit: 2, field: "selectedCols" },
  { permission: "UPDATE", bit: 4, field: "updatedCols" },
  { permission: "DELETE", bit: 8, field: "" },
];

/** What PostgreSQL would ask of someone who ran the rule's condition and actions themselves. */
export const usesOf = perObject((rule: RewriteRule): Use[] => {
  const condition = parseNodeTree(rule.conditionTree);
  const nodes = nodesIn([parseNodeTree(rule.actionTree), condition]);
  // On INSERT, NEW holds only what the person gave. On UPDATE, it has the rest of the stored row too.
  const isInsert = rule.permission === "INSERT";
  const given = new Set(isInsert ? nodes.map(checkOnNew) : []);
  const uses = nodes
    .filter((node) => node.fields.has("requiredPerms") && !given.has(node))
    .flatMap((node) =>
      CHECKS.filter(({ bit }) => numberField(node, "requiredPerms") & bit).map((check) => ({
        relation: numberField(node, "relid"),
        permission: check.permission,
        columns: columnSetField(node, check.field),
      })),
    );
  const columns = isInsert ? [] : outerColumns(condition);
  if (columns.length > 0) uses.push({ relation: rule.relation, permission: "SELECT", columns });
  return uses;
});

export function touches(use: Use, column: number | undefined): boolean {
  return column === undefined || use.columns.includes(column) || use.columns.includes(WHOLE);
}

/** NEW is an action's second range. From PostgreSQL 16, the rights that it needs are listed apart. */
function checkOnNew(query: TreeNode): Tree | undefined {
  const range = listField(query, "rtable")[1];
  if (!isNode(range) || range.fields.get("inFromCl") !== "false") return undefined;
  const alias = range.fields.get("alias");
  if (!isNode(alias) || alias.fields.get("aliasname") !== "new") return undefined;
  return listField(query, "rteperminfos")[numberField(range, "perminfoindex") - 1] ?? range;
}

/** The columns of OLD and NEW in a condition, which is stored without their ranges. */
function outerColumns(condition: Tree): number[] {
  const nodes = nodesIn([condition]);
  const depths = new Map<TreeNode, number>();
  for (const query of nodes.filter((node) => node.type === "QUERY")) {
    for (const node of nodesIn([query])) depths.set(node, (depths.get(node) ?? 0) + 1);
  }
  return nodes
    .filter((node) => node.type === "VAR")
    .filter((node) => numberField(node, "varlevelsup") === (depths.get(node) ?? 0))
    .map((node) => numberField(node, "varattno"));
}
