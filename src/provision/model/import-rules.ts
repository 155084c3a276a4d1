import { perObject } from "../../common/cached.js";
import { compileLabelSelector } from "../../policy/labels.js";
import {
  compileLabelTemplate,
  type ObjectVariables,
} from "../../resources/expression/label-template.js";
import { compilePattern, type Matcher } from "../../resources/expression/pattern.js";
import type { Database, ImportRule } from "../../resources/kinds.js";
import type { CatalogObject } from "./catalog.js";

type MappingSpec = ImportRule["spec"]["mappings"][number];

export interface Mapping {
  readonly rule: string;
  /** Its place in the rule, from 0. */
  readonly index: number;
  readonly match: MappingSpec["match"];
  readonly matchesDatabase: Matcher;
  readonly matchesObject: (object: CatalogObject) => boolean;
  /** Set if the mapping labels columns, and not their tables. */
  readonly matchesColumn?: Matcher;
  readonly labels: readonly (readonly [string, (variables: ObjectVariables) => string])[];
}

/** The import rules that apply to one database resource. */
export interface ImportRules {
  readonly service: string;
  /** In the order of application: the last to set a label wins. */
  readonly mappings: readonly Mapping[];
  readonly needColumns: boolean;
  /** Equal for rules that label alike. */
  readonly signature: string;
}

export function importRulesFor(database: Database, all: readonly ImportRule[]): ImportRules {
  const rules = all
    .filter((rule) => compiled(rule).matchesLabels(database.metadata.labels ?? {}))
    .sort(
      (a, b) => a.spec.priority - b.spec.priority || (a.metadata.name < b.metadata.name ? -1 : 1),
    )
    .map(compiled);
  const mappings = rules.flatMap((rule) => rule.mappings);
  return {
    service: database.metadata.name,
    mappings,
    needColumns: mappings.some((mapping) => mapping.matchesColumn !== undefined),
    signature: rules.map((rule) => rule.signature).join(),
  };
}

const compiled = perObject((rule: ImportRule) => {
  const selector = new Map<string, string[]>();
  for (const { name, values } of rule.spec.database_labels) {
    selector.set(name, [...(selector.get(name) ?? []), ...values]);
  }
  return {
    matchesLabels: compileLabelSelector(Object.fromEntries(selector)),
    mappings: rule.spec.mappings.map((mapping, index) => compileMapping(rule, mapping, index)),
    signature: JSON.stringify(rule.spec.mappings),
  };
});

function compileMapping(
  rule: ImportRule,
  { match, scope, add_labels = {} }: MappingSpec,
  index: number,
): Mapping {
  const columnsOfAnyTable = match.column_names && !match.table_names && !match.view_names;
  const names = {
    table: anyOf(columnsOfAnyTable ? ["*"] : match.table_names),
    view: anyOf(match.view_names),
    procedure: anyOf(match.procedure_names),
  };
  const inSchema = inScope(scope?.schema_names);
  return {
    rule: rule.metadata.name,
    index,
    match,
    matchesDatabase: inScope(scope?.database_names),
    matchesObject: (object) => names[object.kind](object.name) && inSchema(object.schema.name),
    matchesColumn: match.column_names && anyOf(match.column_names),
    labels: Object.entries(add_labels).map(([key, value]) => [key, compileLabelTemplate(value)]),
  };
}

function anyOf(patterns: readonly string[] = []): Matcher {
  const matchers = patterns.map((pattern) => compilePattern(pattern));
  return (text) => matchers.some((matches) => matches(text));
}

function inScope(patterns: readonly string[] = []): Matcher {
  return anyOf(patterns.length === 0 ? ["*"] : patterns);
}
