import { DECLARATIONS, isKind, isSettingKind, RULE_RESOURCES } from "../../src/resources/kinds.ts";
import { metadataSchema } from "../../src/resources/kinds/envelope.ts";
import { fieldSections } from "./fields.js";
import { blocks, code, codes, link, table, yaml } from "./markdown.js";

const INTRODUCTION = `A cluster's configuration is a set of resources, in YAML or JSON and in Teleport's form.
\`postern create FILE\` stores them, and \`postern get KIND\` prints them. Only a role must state its
\`version\`. A cluster has one resource of each setting, whose name may be left out.

Teleport's fields for other protocols are kept and have no effect. A field that asks for a restriction
which postern does not enforce is refused by name. Each kind below lists both.`;

const TYPES = `## Types and limits

| Type | Written as | Limit, unless a field has its own |
| - | - | - |
| text | Any value: \`1.10\`, \`007\` and \`no\` stay as written | 8,192 characters |
| boolean | \`true\`, \`yes\` or \`on\`; \`false\`, \`no\` or \`off\`. Left out, it is false unless it has a default | |
| integer | Digits | 0 to 2,147,483,647 |
| duration | \`1h30m\`, in \`ms\`, \`s\`, \`m\`, \`h\`, \`d\`, \`mo\` (30 days) or \`y\`; \`never\` is 0 | 100 years |
| time | RFC 3339 with a zone: \`2030-01-31T17:00:00Z\`. \`0001-01-01T00:00:00Z\` is the same as none | |
| list | \`[a, b]\`, or one value alone | 10,000 entries |
| map | Keys of your choice, of 1 to 1,024 characters | 1,000 entries |
| mapping | The fields that are listed for it | |

In a field's name, \`[]\` stands for each entry of a list, and \`NAME\` for each key of a map.`;

export function resourcesPage() {
  const kinds = DECLARATIONS.toSorted((a, b) => isSettingKind(a.kind) - isSettingKind(b.kind));
  const overview = kinds.map(({ kind, versions, shortName, summary }) => [
    link(code(kind), kind),
    codes(versions),
    shortName && code(shortName),
    summary.split(/\.(?: |$)/)[0],
  ]);
  const beyondKinds = RULE_RESOURCES.filter((word) => !isKind(word));
  return blocks(
    "# Resources",
    exampleOf(kinds.find(({ kind }) => kind === "db")),
    INTRODUCTION,
    table(["Kind", "Versions", "Short name", "Holds"], overview),
    `A role's \`rules\` can name each kind, and also ${codes(beyondKinds)} and \`*\`.`,
    TYPES,
    "## metadata",
    fieldSections(metadataSchema, { path: "metadata", heading: "", level: 3, known: new Map() }),
    kinds.map(sectionOf),
  );
}

function sectionOf(declaration) {
  const { kind, summary, spec } = declaration;
  return [
    `## ${kind}`,
    summary,
    exampleOf(declaration),
    "The fields of `spec`:",
    fieldSections(spec, { path: "spec", heading: `${kind}: `, level: 3, known: new Map() }),
  ];
}

function exampleOf({ kind, versions, example }) {
  return yaml({ kind, version: versions.at(-1), ...example });
}
