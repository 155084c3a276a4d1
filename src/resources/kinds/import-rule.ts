import type { Static } from "@sinclair/typebox";
import { compileLabelTemplate, OBJECT_VARIABLES } from "../expression/label-template.js";
import { compilePattern } from "../expression/pattern.js";
import {
  checked,
  described,
  integer,
  labels,
  list,
  object,
  optional,
  text,
} from "../schema/fields.js";
import { declareKind } from "./envelope.js";

const pattern = checked(text(), compilePattern);
const patterns = optional(list(pattern));

const match = checked(
  object({
    table_names: described(patterns, "Tables: also partitioned, foreign and those of extensions"),
    view_names: described(patterns, "Views and materialized views"),
    procedure_names: described(patterns, "Functions too, in each overload, but not of extensions"),
    column_names: described(
      patterns,
      "Labels these columns of the matched tables and views instead. Alone, it is for every table",
    ),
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
  match: described(match, "The objects, by name, glob or `^regex$`"),
  scope: optional(
    object({
      database_names: described(patterns, "Only in these databases"),
      schema_names: described(patterns, "Only in these schemas"),
    }),
    "Limits the mapping. An empty list passes everything",
  ),
  add_labels: optional(
    labels(checked(text(), compileLabelTemplate)),
    "A value may hold one `{{obj.X}}`: `name`, `schema`, `database`, `object_kind`, `protocol` or `database_service_name`",
  ),
});

const databaseLabel = checked(
  object({
    name: described(text({ minLength: 1 }), "A label's key, or `*`"),
    values: described(list(pattern, { minItems: 1 }), "Patterns, of which one must match"),
  }),
  ({ name, values }, report) => {
    if (name === "*" && values.some((value) => value !== "*")) {
      report(["values"], 'the name "*" takes only the value "*"', "Name the label.");
    }
  },
);

export const importRuleKind = declareKind({
  kind: "db_object_import_rule",
  versions: ["v1"],
  shortName: "import_rule",
  summary: "Labels for tables, views, procedures and columns, which `db_permissions` match.",
  example: {
    metadata: { name: "salaries" },
    spec: {
      database_labels: [{ name: "env", values: ["prod"] }],
      mappings: [{ match: { table_names: ["salaries"] }, add_labels: { dept: "hr" } }],
    },
  },
  spec: object({
    priority: described(
      integer({ minimum: -(2 ** 31), default: 0 }),
      "Rules apply from low to high, ties by name. The last to set a label wins",
    ),
    database_labels: described(list(databaseLabel, { minItems: 1 }), "The databases it is for"),
    mappings: described(list(mapping, { minItems: 1, maxItems: 1000 }), "Applied in order"),
  }),
});

/** Stored at start when there is no import rule. */
export const DEFAULT_IMPORT_RULE: Static<typeof importRuleKind.schema> = {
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
