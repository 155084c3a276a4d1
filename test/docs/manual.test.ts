// CONTRIBUTING.md describes the notation, under "The manual".
import { describe, expect, it, vi } from "vitest";
import { describeWith } from "../support/needs.js";
import { blocksOf, manual, notesOf, read, stepsOf, type Block, type Step } from "./markdown.js";
import { Reader } from "./reader.js";
import { compare } from "./shown.js";
import { checkScript, checkYaml } from "./spelling.js";

const NOTE = /^(eventually$|(start|first|not run|not checked):\s+\S|at ".+" type|prettier-ignore)/;
const RUN = ["console", "sh"];

const pages = manual.filter(
  (page) => /^docs\/(tutorial|guides\/)/.test(page) || read(page).includes("```console"),
);

const isRun = (block: Block) =>
  RUN.includes(block.language) && !block.file && notesOf(block, "not run").length === 0;

function check(block: Block): void {
  const { language, file, text, notes } = block;
  expect(notes.filter((note) => !NOTE.test(note))).toEqual([]);
  if (notesOf(block, "not checked").length > 0) return;
  if (language === "yaml") checkYaml(text);
  else if (language === "sh") checkScript(text);
  else if (language === "console") stepsOf(text).forEach(({ command }) => checkScript(command));
  else if (!file && (/^(|bash|shell|zsh|yml)$/.test(language) || text.startsWith("$ "))) {
    throw new Error("say what this block is: console, sh, yaml, text or another language");
  }
}

/** Gives what differs from the page, if anything does. */
async function follow(reader: Reader, block: Block, { command, shown }: Step, isFirst: boolean) {
  const answers = block.notes.flatMap((note) => {
    const [, ...pair] = /^at "(.+?)" type ?(.*)/.exec(note) ?? [];
    return isFirst && pair.length > 0 ? [pair] : [];
  });
  const deadline = Date.now() + (block.notes.includes("eventually") ? 30_000 : 0);
  for (;;) {
    const { status, output } = await reader.run(command, shown, answers);
    const values = compare(shown, output);
    if (values && (status === 0 || /\w/.test(shown))) {
      return void Object.assign(reader.values, values);
    }
    if (Date.now() >= deadline) return `$ ${command}\n${output}[exit status ${status}]`;
  }
}

describe.each(["README.md", ...pages])("the examples in %s", (page) => {
  it("name commands, flags and fields that exist", () => {
    for (const block of blocksOf(read(page))) {
      expect.soft(() => check(block), `${page}:${block.line}`).not.toThrow();
    }
  });
});

describeWith(
  ["psql", "script", "bash", "jq", "curl", "openssl"],
  "a reader gets what is shown",
  () => {
    vi.setConfig({ maxConcurrency: 2 });

    it.concurrent.for(pages.filter((page) => blocksOf(read(page)).some(isRun)))(
      "in %s",
      { timeout: 600_000 },
      async (page, { expect, onTestFinished }) => {
        const reader = new Reader();
        onTestFinished(() => reader.stop());
        await reader.start((/<!-- start: (.*?) -->/.exec(read(page))?.[1] ?? "demo").split(", "));

        const differences: string[] = [];
        const script = (text: string) => ({ command: `set -e\n${text}`, shown: "..." });
        for (const block of blocksOf(read(page))) {
          const steps = block.language === "console" ? stepsOf(block.text) : [script(block.text)];
          const hidden = notesOf(block, "first").map(script);
          for (const step of [...hidden, ...(isRun(block) ? steps : [])]) {
            const found = await follow(reader, block, step, step === steps[0]).catch(String);
            if (found) differences.push(`${page}:${block.line} really gives\n${found}\n`);
          }
          if (block.file) await reader.write(block.file, block.text);
        }
        if (differences.length > 0) expect.fail(differences.join("\n"));
      },
    );
  },
);

describe("the checks themselves", () => {
  it.each([
    ["a 1\nb", "a   1\n\nb\n", {}],
    ["a ... c\n...\nid <ID>", "a b c\nx\ny\nid 7", { ID: "7" }],
    ["a", "a\nb", undefined],
    ["a ...", "a b\nc", undefined],
    ["a.c", "abc", undefined],
    ["", "a", undefined],
  ])("compare %j with %j", (shown, output, values) => {
    expect(compare(shown, output)).toEqual(values);
  });

  it.each([
    ["postern db lst", /no command lst/],
    ["id=$(X=1 alice db ls \\\n --wide)", /no flag --wide/],
    ["postern create - <<'YAML'\nkind: rol\nYAML", /rol/],
  ])("refuse %j", (script, reason) => {
    expect(() => checkScript(script)).toThrow(reason);
  });

  it("refuse a config key that does not exist", () => {
    expect(() => checkYaml("proxy_service: { wrokers: 2 }")).toThrow(/wrokers/);
  });
});
