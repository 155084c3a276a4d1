import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { packagePath } from "../../src/common/package.js";
import { filesIn, manual, proseOf, read } from "./markdown.js";

const LONGEST_CELL = 160;

const code = ["src", "examples", "docker", "scripts", "bench"].flatMap(filesIn);
const pages = ["README.md", "CONTRIBUTING.md", ...manual, ...code.filter((p) => p.endsWith(".md"))];

const prose = (page: string) => proseOf(read(page));

const anchors = (page: string) =>
  Array.from(prose(page).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

const leadsSomewhere = (target: string, anchor?: string) =>
  existsSync(packagePath(target)) && (!anchor || anchors(target).includes(anchor));

test.each(pages)("the links in %s lead somewhere", (page) => {
  const broken = [...prose(page).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)\)/g)].filter(
    ([, file, anchor]) => !leadsSomewhere(file === "" ? page : join(dirname(page), file), anchor),
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

test.each(pages)("the table cells in %s are short", (page) => {
  const cells = (prose(page).match(/^ *\|.*/gm) ?? []).flatMap((row) => row.split(/(?<!\\)\|/));
  expect(cells.map((cell) => cell.trim()).filter((c) => c.length > LONGEST_CELL)).toEqual([]);
});

test("the pages that the code names exist", () => {
  const missing = code.flatMap((file) =>
    [...read(file).matchAll(/(?<![\w/])(docs\/[\w/-]+\.\w+)(?:#([\w-]+))?/g)]
      .filter(([, page, anchor]) => !leadsSomewhere(page, anchor))
      .map(([mention]) => `${file}: ${mention}`),
  );
  expect(missing).toEqual([]);
});

test("the index lists every page of the manual", () => {
  const index = prose("docs/README.md");
  const others = manual.filter((page) => page !== "docs/README.md");
  expect(others.filter((page) => !index.includes(`(${page.slice("docs/".length)})`))).toEqual([]);
});

test("the files that the architecture page leads through exist", () => {
  const named = read("docs/architecture.md").match(/(?<=`)[a-z]+\/[\w/-]+\.ts(?=`)/g);
  expect(named).toContain("proxy/gate.ts");
  expect(named.filter((file) => !existsSync(packagePath(`src/${file}`)))).toEqual([]);
});
