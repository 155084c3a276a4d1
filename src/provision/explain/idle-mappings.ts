import { nameSome } from "../../common/name-some.js";
import { quote } from "../../common/suggest.js";
import type { Warning } from "../../contract/provision.js";
import { compilePattern } from "../../resources/expression/pattern.js";
import type { Mapping } from "../model/import-rules.js";
import type { ImportedObject } from "../model/labelling.js";
import type { LabelledCatalog } from "./visit-catalogs.js";

/** Finds mappings, and single names in them, that match nothing, as after a rename. */
export function idleMappings(
  databases: readonly LabelledCatalog[],
  allNames: readonly string[],
): Warning[] {
  const names = databases.map(({ dbName }) => dbName);
  const nothing = names.length < allNames.length ? `nothing in ${nameSome(names, 3)}` : "nothing";
  return (databases[0]?.rules.mappings ?? []).flatMap((mapping) => {
    const inScope = databases.filter(({ dbName }) => mapping.matchesDatabase(dbName));
    if (inScope.length === 0) return [];
    const place = `import rule ${quote(mapping.rule)}, mappings[${mapping.index}]`;
    if (mapping.labels.length === 0) {
      return [{ message: `${place} adds no label, so it imports nothing` }];
    }

    const matched = inScope.flatMap(({ imported }) =>
      imported.filter((each) => each.mappings.includes(mapping)),
    );
    const idle = idleNames(mapping, matched).join(", ");
    if (matched.length === 0) {
      return [{ message: `${place} matches ${nothing}${idle && ` (${idle})`}` }];
    }
    return idle === "" ? [] : [{ message: `${place}: ${idle} matches ${nothing}` }];
  });
}

function idleNames({ match }: Mapping, matched: readonly ImportedObject[]): string[] {
  return (["table", "view", "procedure", "column"] as const).flatMap((kind) => {
    const names = matched.flatMap(({ object, column }) => {
      if (kind === "column") return column?.name ?? [];
      return object.kind === kind ? object.name : [];
    });
    return (match[`${kind}_names`] ?? [])
      .filter((pattern) => pattern !== "*" && !names.some(compilePattern(pattern)))
      .map((pattern) => `${kind} ${quote(pattern)}`);
  });
}
