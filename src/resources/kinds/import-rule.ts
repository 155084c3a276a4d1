import type { Static } from "@sinclair/typebox";
import { compileLabelTemplate, OBJECT_VARIABLES } from "../expression/label-template.js";
import { compilePattern } from "../expression/pattern.js";
import { checked, integer, labels, list, object, optional, text } from "../schema/fields.js";
import { resourceSchema } from "./envelope.js";

const pattern = checked(text(), (value) => void compilePattern(value));
const patterns = optional(list(pattern));

const match = checked(
  object({
    table_names: patterns,
    view_names: patterns,
    procedure_names: patterns,
    column_names: patterns,
  }),
  (names, report) => {
    const { table_names, view_names, procedure_names = [], column_names } = names;
    if (Object.values(names).every((each) => each.length === 0)) {
      report([], "names no object", 'Add table_names, view_names or procedure_names: ["*"].');
    } else if (column_names === undefined || column_names.length === 0) {
      if (column_names) report(["column_names"], "is empty", "Name a column, or leave it out.");
    } else if (procedure_names.length > 0) {
      report(["procedure_names"], "a procedure has no columns", "Give it a mapping of its own.");
    } else if ((table_names ?? view_names) && !table_names?.length && !view_names?.length) {
      report([], "names columns of no table", "Name a table, or leave table_names out for all.");
    }
  },
);

const mapping = object({
  match,
  scope: optional(object({ database_names: patterns, schema_names: patterns })),
  add_labels: optional(labels(checked(text(), (value) => void compileLabelTemplate(value)))),
});

const databaseLabel = checked(
  object({ name: text({ minLength: 1 }), values: list(pattern, { minItems: 1 }) }),
  ({ name, values }, report) => {
    if (name === "*" && values.some((value) => value !== "*")) {
      report(["values"], 'the name "*" takes only the value "*"', "Name the label.");
    }
  },
);

export const importRuleSchema = resourceSchema(
  "db_object_import_rule",
  ["v1"],
  object({
    priority: integer({ minimum: -(2 ** 31), default: 0 }),
    database_labels: list(databaseLabel, { minItems: 1 }),
    mappings: list(mapping, { minItems: 1, maxItems: 1000 }),
  }),
);

export type ImportRule = Static<typeof importRuleSchema>;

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
        add_labels: Object.fromEntries(OBJECT_VARIABLES.map((name) => [name, `{{obj.${name}}}`])),
      },
    ],
  },
};
