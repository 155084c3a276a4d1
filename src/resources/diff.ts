import { structuredPatch } from "diff";
import type { Resource } from "./kinds.js";
import { toYaml } from "./print.js";
import { shown } from "./secrets.js";

const MAX_EDITS = 1000;

/** The hunks of a unified diff of two versions, without secrets. Empty if only a secret differs. */
export function diffOf(before: Resource | undefined, after: Resource | undefined): string {
  const [old, now] = [textOf(before), textOf(after)];
  const patch = structuredPatch("", "", old, now, "", "", { context: 3, maxEditLength: MAX_EDITS });
  // Finding the smallest diff takes quadratic time, so a rewrite is shown whole.
  if (patch === undefined) return old.replace(/^(?=.)/gm, "-") + now.replace(/^(?=.)/gm, "+");
  return patch.hunks
    .map(({ oldStart, oldLines, newStart, newLines, lines }) =>
      [`@@ -${oldStart},${oldLines} +${newStart},${newLines} @@`, ...lines, ""].join("\n"),
    )
    .join("");
}

function textOf(resource: Resource | undefined): string {
  if (resource === undefined) return "";
  const { revision, ...metadata } = resource.metadata;
  return toYaml([{ ...shown(resource), metadata }]);
}
