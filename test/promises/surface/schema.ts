import { traits, type Traits } from "./facts.js";

const LIMITS = ["minimum", "maximum", "minLength", "maxLength", "minItems", "maxItems"];
const RESTRICTIONS = [...LIMITS, "minProperties", "maxProperties", "pattern"];

/** Whether a caller sends the value or receives it. */
type Direction = "takes" | "gives";

/**
 * A JSON Schema as parts: `a.b` is a field, `a[]` an item of a list and `a.*` a value of a mapping.
 * The branches of a union are merged, so a field is required only if each of them requires it.
 */
export function partsOf(
  schema,
  direction: Direction,
  path: string,
  isRequired = false,
): Record<string, Traits> {
  const branches = branchesOf(schema);
  const distinct = (pick) => [...new Set(branches.flatMap(pick))];
  const [only = {}] = branches.length === 1 ? branches : [];
  const values = distinct((each) => each.enum ?? [each.const]);
  const objects = branches.filter((each) => each.properties);
  const own = { [direction]: distinct(typeOf).sort(), format: only.format };
  if (!values.includes(undefined)) own.values = values;
  if (direction === "gives") own.always = isRequired;
  else {
    own.required = isRequired && only.default === undefined;
    own.default = JSON.stringify(only.default);
    own.open = objects.some((each) => each.additionalProperties !== false);
    for (const name of RESTRICTIONS) own[name] = only[name];
  }

  const parts = { [path]: traits(own) };
  const add = (below: string, schemas: unknown[], required = false) => {
    const anyOf = schemas.filter((each) => typeof each === "object");
    if (anyOf.length > 0) Object.assign(parts, partsOf({ anyOf }, direction, below, required));
  };
  for (const name of distinct((each) => Object.keys(each.properties ?? {}))) {
    const required = objects.every((each) => each.required?.includes(name));
    add(
      fieldOf(path, name),
      distinct((each) => each.properties?.[name]),
      required,
    );
  }
  add(
    `${path}[]`,
    distinct((each) => each.items),
  );
  const mapped = (each) => [
    each.additionalProperties,
    ...Object.values(each.patternProperties ?? {}),
  ];
  add(fieldOf(path, "*"), distinct(mapped));
  return parts;
}

function fieldOf(path: string, name: string): string {
  return path === "." ? name : `${path}.${name}`;
}

function branchesOf(schema) {
  if (schema.$ref) throw new Error(`the surface cannot follow ${schema.$ref}; teach it to`);
  if (schema.allOf) {
    const properties = Object.assign({}, ...schema.allOf.map((each) => each.properties));
    const required = schema.allOf.flatMap((each) => each.required ?? []);
    return [{ type: "object", properties, required }];
  }
  return (schema.anyOf ?? schema.oneOf)?.flatMap(branchesOf) ?? [schema];
}

function typeOf(schema): string | string[] {
  return schema.type ?? schema.enum?.map((value) => typeof value) ?? "any";
}
