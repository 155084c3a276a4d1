import { options, type VNode } from "preact";
import { printableLines } from "../../common/printable.js";

/**
 * Shows control and direction characters as escapes in every text node, so that no page can forget
 * to. Preact gives a text node no type, and its text as `props`.
 */
export function escapeAllText(): void {
  options.vnode = (vnode: VNode) => {
    const node: { props: unknown } = vnode;
    if (typeof node.props === "string") node.props = printableLines(node.props);
  };
}
