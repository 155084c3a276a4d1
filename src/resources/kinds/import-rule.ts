import type { Static } from "@sinclair/typebox";
import { resourceSchema } from "../envelope.js";
import { checked, dictionary, integer, list, object, optional, text } from "../fields.js";
import { compilePattern } from "../pattern.js";

const patterns = list(checked(text(), (pattern) => void compilePattern(pattern)));

const mapping = object({
  match: object({
    table_names: optional(patterns),
    view_names: optional(patterns),
    procedure_names: optional(patterns),
    column_names: optional(patterns),
  }),
  scope: optional(object({ database_names: optional(patterns), schema_names: optional(patterns) })),
  add_labels: optional(dictionary(text())),
});

export const importRuleSchema = resourceSchema(
  "db_object_import_rule",
  ["v1"],
  object({
    priority: integer({ minimum: -(2 ** 31), default: 0 }),
    database_labels: list(object({ name: text(), values: patterns }), { minItems: 1 }),
    mappings: list(mapping, { minItems: 1 }),
  }),
);

export type ImportRule = Static<typeof importRuleSchema>;

const VARIABLES = [
  "database",
  "database_service_name",
  "name",
  "object_kind",
  "protocol",
  "schema",
];

/** Stored at start when there is no import rule. */
export const DEFAULT_IMPORT_RULE: ImportRule = {
  kind: "db_object_import_rule",
  version: "v1",
  metadata: { name: "import_all_objects" },
  spec: {
    priority: 0,
    database_labels: [{ name: "*", values: ["*"] }],
    mappings: [
      {
        match: { table_names: ["*"], view_names: ["*"], procedure_names: ["*"] },
        add_labels: Object.fromEntries(VARIABLES.map((name) => [name, `{{obj.${name}}}`])),
      },
    ],
  },
};
