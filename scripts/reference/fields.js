// The fields of a file that people write, from a schema that is built with `fields.ts`.
import { append } from "../../src/common/group-by.ts";
import { integer, list, rulesOf, text } from "../../src/resources/schema/fields.ts";
import { blocks, code, codes, link, table } from "./markdown.js";
import { entryOf, typeOf } from "./types.js";

const USUAL_LIMITS = { ...text(), ...list(text()), ...integer() };
/** A mapping with more fields than this has a heading of its own. */
const MOST_INLINE = 6;

/** `known` maps the fields of each mapping that a page has listed to a pointer there. */
export function fieldSections(schema, { path, heading, level, known, isConfig = false }) {
  const found = { rows: [], inert: [], refused: new Map(), sections: [] };

  const visit = ({ properties, required = [] }, prefix) => {
    for (const [key, field] of Object.entries(properties)) {
      const name = prefix + key;
      const { meaning, unsupported, harmless, checks, configFileOnly } = rulesOf(field);
      if (unsupported) append(found.refused, unsupported, code(name) + passing(harmless));
      else if (!field.type && !checks) found.inert.push(name);
      else if (meaning === undefined) throw new Error(`${path}.${name} has no description`);
      else {
        const [inner, mark] = mappingIn(field);
        const more = inner && below(inner, name + mark, prefix === "");
        const only = configFileOnly && !isConfig && "Only in the config file";
        const said = [meaning, only, more?.pointer].filter(Boolean).join(". ");
        const type = typeOf(field, USUAL_LIMITS);
        found.rows.push([code(name), type, defaultOf(field, required.includes(key)), said]);
        if (more?.isInline) visit(inner, `${name}${mark}.`);
      }
    }
  };

  const below = (inner, name, isTop) => {
    if (inner.additionalProperties !== false) return undefined;
    if (known.has(inner.properties)) return { pointer: `See ${known.get(inner.properties)}` };
    if (!isTop || level > 3 || sizeOf(inner) <= MOST_INLINE) return { isInline: true };
    const own = [path, name].filter(Boolean).join(".");
    const title = `${heading}${code(own)}`;
    known.set(inner.properties, link(code(own), title));
    const body = fieldSections(inner, { path: own, heading, level: level + 1, known, isConfig });
    found.sections.push(`${"#".repeat(level)} ${title}`, body);
    return { pointer: `See ${link("below", title)}` };
  };

  visit(schema, "");
  const refused = Array.from(found.refused, ([feature, names]) => [names.join(", "), feature]);
  return blocks(
    table(["Field", "Type", "Default", "Meaning"], found.rows),
    found.refused.size > 0 && "Refused unless empty or off:",
    table(["Field", "postern does not support"], refused),
    found.inert.length > 0 && `Accepted without effect: ${codes(found.inert)}.`,
    found.sections,
  );
}

/** The mapping with fixed fields that a field is or holds, and how a path goes into it. */
function mappingIn(field) {
  if (field.properties) return [field, ""];
  if (field.items?.properties) return [field.items, "[]"];
  return entryOf(field)?.properties ? [entryOf(field), ".NAME"] : [];
}

function passing(harmless) {
  return harmless.length > 0 ? ` (but ${codes(harmless)} passes)` : "";
}

function sizeOf({ properties }) {
  const described = Object.values(properties).filter((field) => rulesOf(field).meaning);
  const inside = (field) => sizeOf(mappingIn(field)[0] ?? { properties: {} });
  return described.reduce((sum, field) => sum + 1 + inside(field), 0);
}

function defaultOf(field, isRequired) {
  const { otherwise } = rulesOf(field);
  if (otherwise) return otherwise.includes(" ") ? otherwise : code(otherwise);
  if (field.default === undefined) return isRequired ? "required" : "";
  const written = typeof field.default === "string" ? field.default : JSON.stringify(field.default);
  return ["{}", "[]"].includes(written) ? "" : code(written);
}
