// A program that was written against a release keeps working: its surface may grow, and no more.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { packagePath, VERSION } from "../../src/common/package.js";
import { breaches } from "./surface/compare.js";
import { parseFacts, printFacts } from "./surface/facts.js";
import { documentedVariables, readSurface } from "./surface/read.js";
import { partsOf } from "./surface/schema.js";

const SURFACES = packagePath("test/fixtures/surface");

if (process.env.POSTERN_TEST_MAKE_FIXTURE === "1" && !existsSync(join(SURFACES, VERSION))) {
  const surface = await readSurface();
  surface.environment = await documentedVariables(surface.environment);
  await mkdir(join(SURFACES, VERSION), { recursive: true });
  for (const [area, facts] of Object.entries(surface)) {
    await writeFile(join(SURFACES, VERSION, `${area}.txt`), printFacts(facts));
  }
}

it("has the surface of this version; POSTERN_TEST_MAKE_FIXTURE=1 records it", () => {
  expect(readdirSync(SURFACES)).toContain(VERSION);
});

describe("today's build", () => {
  let today;
  beforeAll(async () => void (today = await readSurface()));

  for (const version of readdirSync(SURFACES)) {
    const areas = readdirSync(join(SURFACES, version)).map((file) => basename(file, ".txt"));
    it.each(areas)(`keeps the %s of ${version}`, (area) => {
      const released = parseFacts(readFileSync(join(SURFACES, version, `${area}.txt`), "utf8"));
      expect(Object.keys(released)).not.toEqual([]);
      expect(breaches(released, today[area])).toEqual([]);
    });
  }

  it("has a surface that is the same once written and read", () => {
    for (const facts of Object.values(today)) expect(parseFacts(printFacts(facts))).toEqual(facts);
  });
});

describe("the comparison", () => {
  const released = `postern db ls
  .  aliases=list
  argument 1
  --format  short=-f takes=value values=text|json default="text"
  --all  takes=nothing
postern db env
  .`;

  it.each([
    ["postern db env", "postern db environment", "postern db env: is gone"],
    ["--all", "--every", "postern db ls: --all is gone"],
    ["=list", "=l", 'postern db ls: had "aliases=list", and now has "aliases=l"'],
    ["short=-f ", "", '--format had "short=-f", and now has no "short"'],
    ["text|json", "text|yaml", 'had "values=text|json", and now has "values=text|yaml"'],
    ['="text"', '="json"', 'now has "default="json""'],
    ["takes=nothing", "takes=value", '--all had "takes=nothing", and now has "takes=value"'],
    ["argument 1", "argument 1  required", 'argument 1 had no "required"'],
    ["argument 1", "argument 1\n  argument 2  required", "argument 2 is new and required"],
  ])("refuses a command where %j became %j", (from, to, message) => {
    const found = breaches(parseFacts(released), parseFacts(released.replace(from, to)));
    expect(found).toEqual([expect.stringContaining(message)]);
  });

  const text = { type: "string" };
  const fields = (properties, ...required) => ({ type: "object", properties, required });
  const [optional, required] = [fields({ a: text }), fields({ a: text }, "a")];
  const compare = (direction, before, after) =>
    breaches({ x: partsOf(before, direction, "it") }, { x: partsOf(after, direction, "it") });

  it.each([
    ["takes", fields({ b: required }), fields({}), "it.b is gone"],
    ["takes", optional, required, 'it.a had no "required", and now has "required"'],
    ["takes", fields({}), required, "it.a is new and required"],
    ["takes", optional, { ...optional, additionalProperties: false }, 'now has no "open"'],
    ["takes", { type: "number" }, { type: "integer" }, 'now has "takes=integer"'],
    ["takes", text, { ...text, enum: ["a"] }, 'now has "values=a"'],
    ["takes", text, { ...text, maxLength: 9 }, 'now has "maxLength=9"'],
    ["takes", { maximum: 10 }, { maximum: 9 }, 'now has "maximum=9"'],
    ["takes", text, { ...text, minLength: 1 }, 'now has "minLength=1"'],
    ["takes", text, { ...text, pattern: "^a" }, 'now has "pattern=^a"'],
    ["gives", required, optional, 'it.a had "always", and now has no "always"'],
    ["gives", required, { anyOf: [required, fields({})] }, 'now has no "always"'],
    ["gives", text, { anyOf: [text, { type: "null" }] }, 'now has "gives=null|string"'],
    ["gives", { items: text }, { items: { type: "integer" } }, 'it[] had "gives=string"'],
    ["gives", { enum: ["T1", "T2"] }, { enum: ["T1"] }, 'now has "values=T1"'],
  ])("refuses what %s %j and now %j", (direction, before, after, message) => {
    expect(compare(direction, before, after)).toEqual([expect.stringContaining(message)]);
  });

  it.each([
    ["takes", required, optional],
    ["takes", fields({}), fields({ b: required })],
    ["takes", fields({}), fields({ a: { ...text, default: "" } }, "a")],
    ["takes", { ...text, enum: ["a"], maxLength: 9 }, { anyOf: [text, { type: "null" }] }],
    ["gives", fields({}), required],
    ["gives", optional, required],
    ["gives", { enum: ["T1"] }, { enum: ["T1", "T2"] }],
  ])("passes what %s %j and now %j", (direction, before, after) => {
    expect(compare(direction, before, after)).toEqual([]);
  });
});
