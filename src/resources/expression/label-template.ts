import { PosternError } from "../../common/errors.js";
import { quote, suggest } from "../../common/suggest.js";

export const OBJECT_VARIABLES = [
  "database",
  "database_service_name",
  "name",
  "object_kind",
  "protocol",
  "schema",
] as const;

export type ObjectVariables = Readonly<Record<(typeof OBJECT_VARIABLES)[number], string>>;

/** Compiles an import rule's label value: text with at most one `{{obj.X}}` in it. */
export function compileLabelTemplate(template: string): (variables: ObjectVariables) => string {
  const parts = template.split(/(\{\{|\}\})/);
  if (parts.length === 1) return () => template;

  const [prefix = "", open, expression = "", close, suffix = ""] = parts;
  if (parts.length !== 5 || open !== "{{" || close !== "}}") {
    throw new PosternError(
      "invalid_input",
      `${quote(template)} is not a valid template`,
      "Use one pair of brackets at most, as in team-{{obj.schema}}.",
    );
  }
  const variable = OBJECT_VARIABLES.find((name) => `obj.${name}` === expression.trim());
  if (variable === undefined) {
    throw new PosternError(
      "invalid_input",
      `the template has the unknown variable ${quote(expression.trim())}`,
      suggest(
        expression.trim(),
        OBJECT_VARIABLES.map((name) => `obj.${name}`),
      ),
    );
  }
  return (variables) => prefix + variables[variable] + suffix;
}
