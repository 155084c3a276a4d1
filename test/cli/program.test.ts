import { execFileSync } from "node:child_process";
import type { Command } from "commander";
import { describe, expect, it } from "vitest";
import { createProgram } from "../../src/cli/program.js";
import { VERSION } from "../../src/common/package.js";
import { shellWord } from "../../src/common/shell-word.js";
import { CLI, outputOf, runCli, runProgram } from "../support/cli.js";

function commandsOf(command: Command, name = command.name()): [string, Command][] {
  const below = command.commands.flatMap((child) => commandsOf(child, `${name} ${child.name()}`));
  return [[name, command], ...below];
}

describe("help", () => {
  it("has a description and an example for every command and group", () => {
    const lacking = commandsOf(createProgram()).filter(([, command]) => {
      let help = "";
      command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
      return command.description() === "" || !/Examples?:\n.*postern /.test(help);
    });
    expect(lacking.map(([name]) => name)).toEqual([]);
  });

  it("loads no library but commander, so that every command starts quickly", async () => {
    const { stderr } = await runProgram(process.execPath, [CLI, "--help"], {
      env: { NODE_DEBUG: "esm" },
    });
    const libraries = [...stderr.matchAll(/Storing file:\S*node_modules\/([^/]+)/g)].map(
      ([, name]) => name,
    );
    expect([...new Set(libraries)]).toEqual(["commander"]);
  });
});

describe("exit status", () => {
  it.each([
    [["nonsense"], 2, "unknown command"],
    [["db", "ls", "--format", "xml"], 2, "Allowed choices"],
    [["login"], 2, "--proxy"],
    [["get", "role", "--data-dir", "here", "--proxy", "there"], 2, "cannot be combined"],
    [["db", "ls"], 1, "not logged in"],
    [["get", "role", "--data-dir", "/nonexistent"], 1, "no server is running"],
    [["--identity", CLI, "db", "ls"], 1, "is not an identity file"],
  ])("of %j is %i", async (args, status, words) => {
    const outcome = await runCli(args, { env: { POSTERN_HOME: "/nonexistent" } });
    expect(outcome).toEqual({ status, stdout: "", stderr: expect.stringContaining(words) });
  });

  it("is 0 for version", async () => {
    expect(await outputOf(runCli(["version"]))).toBe(`postern ${VERSION}\n`);
  });
});

it("quotes any text as one word for a shell", () => {
  const words = [
    "",
    "plain",
    "a b",
    "it's",
    '"$HOME" `id` $(id)',
    "~",
    "*",
    "a\\",
    "#",
    "a=b;c",
    "é\n",
  ];
  const printed = execFileSync("sh", ["-c", `printf '%s\\0' ${words.map(shellWord).join(" ")}`]);
  expect(printed.toString().split("\0").slice(0, -1)).toEqual(words);
});
