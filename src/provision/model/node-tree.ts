/** A value in `pg_node_tree`, the text form in which PostgreSQL stores a parsed query. */
export type Tree = string | readonly Tree[] | TreeNode;

export interface TreeNode {
  readonly type: string;
  readonly fields: Map<string, Tree>;
}

const COLUMN_SET_OFFSET = 7;
const TOKEN = /[(){}]|(?:\\[^]|[^ \n\t(){}\\])+/g;

/** Reads without recursion: a long chain of operators makes a deep tree. */
export function parseNodeTree(text: string): Tree {
  const root: Tree[] = [];
  const open: { into: Tree[] | TreeNode; field?: string }[] = [{ into: root }];
  const add = (value: Tree): void => {
    const top = open.at(-1);
    if (top === undefined) return;
    if (Array.isArray(top.into)) top.into.push(value);
    else if (top.field !== undefined) top.into.fields.set(top.field, value);
    top.field = undefined;
  };

  const tokens = text.matchAll(TOKEN);
  for (const [token] of tokens) {
    const top = open.at(-1);
    if (token === ")" || token === "}") {
      open.pop();
    } else if (token === "(" || token === "{") {
      const into: Tree[] | TreeNode =
        token === "(" ? [] : { type: tokens.next().value?.[0] ?? "", fields: new Map() };
      add(into);
      open.push({ into });
    } else if (top && isNode(top.into) && top.field === undefined && token.startsWith(":")) {
      top.field = token.slice(1);
    } else {
      add(token);
    }
  }
  return root;
}

export function isNode(tree: Tree | undefined): tree is TreeNode {
  return typeof tree === "object" && "fields" in tree;
}

export function listField(node: TreeNode, name: string): readonly Tree[] {
  const value = node.fields.get(name);
  return typeof value === "object" && !isNode(value) ? value : [];
}

export function numberField(node: TreeNode, name: string): number {
  return Number(node.fields.get(name));
}

/** The column numbers in a set, which is stored shifted to make room for the system columns. */
export function columnSetField(node: TreeNode, name: string): number[] {
  return listField(node, name)
    .slice(1)
    .map((bit) => Number(bit) - COLUMN_SET_OFFSET);
}

/** Every node in the trees, the outermost first. */
export function nodesIn(trees: readonly Tree[]): TreeNode[] {
  const queue = [...trees];
  for (const tree of queue) {
    if (typeof tree === "string") continue;
    for (const child of isNode(tree) ? tree.fields.values() : tree) queue.push(child);
  }
  return queue.filter(isNode);
}
