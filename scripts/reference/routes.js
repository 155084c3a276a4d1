import { ROUTES } from "../../src/contract/routes.ts";
import { JSON_LINES, Name } from "../../src/contract/schema.ts";
import { blocks, code, fenced, number, table } from "./markdown.js";
import { keyList, typeOf } from "./types.js";

const EXAMPLE = `POST /v1/locks
Content-Type: application/json

{ "target": { "user": "bob" }, "message": "Lost laptop", "ttl": "8h" }`;

const INTRODUCTION = `A route needs a certificate or the web app's cookie, unless it says otherwise. A body is JSON of up to
1 MiB, or 32 KiB on a route that anyone may call, and an unknown field is refused. In an answer, a key with no
type is text. \`GET /v1/openapi.json\` on any server has the whole schema of each input and answer.`;

const REMARKS = {
  public: "Anyone may call it.",
  despiteLock: "A locked user may call it too.",
  crossSite: "Another site's form may post to it.",
  webSocket: "It is a WebSocket.",
};

export function routesPage() {
  const routes = Object.entries(ROUTES);
  const stemOf = ([route]) => /\/(?:v1\/)?[^/]*/.exec(route)[0];
  return blocks(
    "# Routes",
    fenced("http", EXAMPLE),
    INTRODUCTION,
    [...new Set(routes.map(stemOf))]
      .sort()
      .map((stem) => [`## ${stem}`, routes.filter((each) => stemOf(each) === stem).map(sectionOf)]),
  );
}

function sectionOf([route, spec]) {
  const { summary, params = {}, query, body, bodyLimit } = spec;
  const inPath = (route.match(/(?<=:)\w+/g) ?? []).map((name) => [name, params[name] ?? Name]);
  const rows = [
    ...rowsOf(
      { properties: Object.fromEntries(inPath), required: inPath.map(([name]) => name) },
      "path",
    ),
    ...rowsOf(query, "query"),
    ...rowsOf(body, "body"),
  ];
  const sentences = [
    `${summary}.`,
    ...Object.keys(REMARKS).map((key) => spec[key] && REMARKS[key]),
    bodyLimit && `The body can be ${number(bodyLimit)} bytes.`,
  ];
  return [
    `### ${route}`,
    sentences.filter(Boolean).join(" "),
    table(["Field", "In", "Type", "Default", "Meaning"], rows),
    !spec.webSocket && answerOf(spec),
  ];
}

function rowsOf({ properties = {}, required = [] } = {}, place, prefix = "") {
  return Object.entries(properties).flatMap(([key, field]) => [
    [
      code(prefix + key),
      place,
      typeOf(field),
      "default" in field ? code(field.default) : required.includes(key) && "required",
      field.description,
    ],
    ...rowsOf(field.items ?? field, place, `${prefix}${key}${field.items ? "[]" : ""}.`),
  ]);
}

function answerOf({ response, produces, mayBeEmpty }) {
  if (!response) return produces ? `The answer is ${code(produces)}.` : "The answer has no body.";
  const shapes = (response.anyOf ?? [response]).map((shape) =>
    Object.keys(shape.properties ?? {}).length > 0 ? keyList(shape.properties) : typeOf(shape),
  );
  const subject = produces === JSON_LINES ? "Each line of the answer" : "The answer";
  return `${subject}${mayBeEmpty ? ", if there is one" : ""}: ${shapes.join("; or ")}.`;
}
