// `npm run docs` runs this file with --update, which writes the pages.
import { Ajv } from "ajv";
import addFormats from "ajv-formats";
import { describe, expect, it } from "vitest";
import { fieldSections } from "../../scripts/reference/fields.js";
import { PAGES, render } from "../../scripts/reference/pages.js";
import { agentConfigSchema } from "../../src/agent/config.js";
import { auditEventSchema } from "../../src/audit/schema.js";
import { packagePath } from "../../src/common/package.js";
import { configSchema } from "../../src/config/schema.js";
import { ROUTES } from "../../src/contract/routes.js";
import { KINDS } from "../../src/resources/kinds.js";
import { checkDocument, readDocuments } from "../../src/resources/schema/document.js";
import { flag, object, optional } from "../../src/resources/schema/fields.js";
import { blocksOf } from "./markdown.js";
import { checkScript, checkYaml } from "./spelling.js";

const examplesIn = (name: string) =>
  blocksOf(PAGES[`docs/reference/${name}.md`]())
    .filter(({ language }) => language !== "text")
    .map(({ text }) => text);

function faultsIn(value: unknown, schema: object) {
  const matches = addFormats(new Ajv({ strict: false })).compile(schema);
  return matches(value) ? [] : matches.errors;
}

it.each(Object.keys(PAGES))("%s is what `npm run docs` writes", async (path) => {
  await expect(await render(path)).toMatchFileSnapshot(packagePath(path));
});

it("refuses a field that has no description", () => {
  const schema = object({ tls: optional(object({ strict: flag() }), "How it is verified") });
  const options = { path: "spec", heading: "", level: 3, known: new Map() };
  expect(() => fieldSections(schema, options)).toThrow("spec.tls.strict has no description");
});

describe("the examples", () => {
  it("of commands name commands and flags that exist", () => {
    const examples = examplesIn("commands");
    expect(examples.length).toBeGreaterThan(80);
    for (const example of examples) expect.soft(() => checkScript(example), example).not.toThrow();
  });

  it("of resources are valid, and there is one of each kind", () => {
    const examples = examplesIn("resources");
    examples.forEach(checkYaml);
    expect(new Set(examples.map((text) => /^kind: (\w+)/.exec(text)[1]))).toEqual(new Set(KINDS));
  });

  it.each([
    ["a server", 0, configSchema],
    ["an agent", 1, agentConfigSchema],
  ])("of config are valid for %s", (_, at, schema) => {
    const [document] = readDocuments(Buffer.from(examplesIn("config")[at]), "example");
    expect(checkDocument(schema, document, { fromConfigFile: true }).version).toBe("v3");
  });

  it("of an event and of a request fit their schemas", () => {
    expect(faultsIn(JSON.parse(examplesIn("audit-events")[0]), auditEventSchema())).toEqual([]);
    const [head, body] = examplesIn("routes")[0].split("\n\n");
    expect(faultsIn(JSON.parse(body), ROUTES[head.split("\n")[0]].body)).toEqual([]);
  });
});
