import { mkdir, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { candidatesAt } from "../../src/cli/completion/candidates.js";
import { positionOf } from "../../src/cli/completion/position.js";
import { createProgram } from "../../src/cli/program.js";
import { CLI, outputOf, runCli, shellInTerminal } from "../support/cli.js";
import { startInProcess } from "../support/in-process.js";
import { describeWith } from "../support/needs.js";
import { db } from "../support/resources.js";
import { Emulator } from "../support/terminal.js";

describe("candidates", () => {
  const program = createProgram();
  const complete = async (line) => {
    const found = await candidatesAt(positionOf(program, line.split(" ")));
    return found === "files" ? found : found.map(({ word }) => word);
  };

  it.each([
    ["db con", ["connect", "config"]],
    ["--proxy db db conn", ["connect"]],
    ["help db conn", ["connect"]],
    ["request new --now", ["--nowait"]],
    ["db ls -f ", ["text", "json", "yaml"]],
    ["db ls --format=j", ["json"]],
    ["db ls -v --format=json --sea", ["--search"]],
    ["completion ", ["bash", "zsh", "fish"]],
    ["version ", ["--format", "--help"]],
    ["get ro", ["role"]],
    ["create -f one.yaml ", "files"],
    ["start -c ", "files"],
    ["--data-dir=", "files"],
    ["login --user ", []],
    ["db connect orders -- --", []],
    ["nonsense ", []],
    ["db ls --nonsense=", []],
    ["__", []],
  ])("for %j are %j", async (line, expected) => {
    expect(await complete(line)).toEqual(expected);
  });
});

let cluster, person;
beforeAll(async () => {
  cluster = await startInProcess({ postgres: false });
  const database = (name, env) =>
    db(name, { env }, {}, { description: "Has: a\ttab\nand $(more)" });
  await cluster.create(database("orders", "dev"), database("organs", "prod"));
  await cluster.addUser("alice", { allow: { db_labels: { env: "dev" }, db_users: ["alice"] } });
  person = await cluster.person("alice");
  await person.login();
  await mkdir(join(cluster.folder, "bin"));
  await symlink(CLI, join(cluster.folder, "bin/postern"));
  await writeFile(join(person.home, "my roles.yaml"), "");
});
afterAll(() => cluster.stop());

it("offers no database, and no error, to someone who is not logged in", async () => {
  const outcome = await runCli(["__complete"], { input: "db\0connect\0\0" });
  expect(outcome).toEqual({ status: 0, stdout: "", stderr: "" });
});

/** Each with the file that the manual puts the script in. */
const SHELLS = [
  ["bash", ".bashrc", "PS1='ready> '"],
  ["zsh", ".zshrc", "PS1='ready> '"],
  ["fish", ".config/fish/completions/postern.fish", "function fish_prompt; echo 'ready> '; end"],
];

for (const [shell, file, setPrompt] of SHELLS) {
  describeWith([shell, "script"], shell, () => {
    it("completes commands, flags, choices, files and databases at a Tab", async () => {
      const { home } = person;
      await mkdir(join(home, ".config/fish/completions"), { recursive: true });
      // Without it, fish starts reading every manual page in the background.
      await mkdir(join(home, ".local/share/fish/generated_completions"), { recursive: true });
      await writeFile(join(home, file), await outputOf(runCli(["completion", shell])));
      const PATH = `${join(cluster.folder, "bin")}:${process.env.PATH}`;
      const env = { HOME: home, PATH, XDG_CONFIG_HOME: undefined, XDG_DATA_HOME: undefined };
      const running = shellInTerminal(`exec ${shell} -i`, { cwd: home, env });
      const terminal = new Emulator((keys) => running.child.stdin.write(keys));
      running.child.stdout.on("data", (text) => terminal.draw(Buffer.from(text)));
      try {
        terminal.send(`${setPrompt}\r`);
        await terminal.until(() => terminal.lastLine === "ready>");
        for (const [typed, completed] of [
          ["db conn", "db connect"],
          ["--proxy host:3080 db ls --sea", "--proxy host:3080 db ls --search"],
          ["db ls --format=j", "db ls --format=json"],
          ["create my", String.raw`create my\ roles.yaml`],
          ["start --config=my", String.raw`start --config=my\ roles.yaml`],
          ["db connect or", "db connect orders"],
        ]) {
          // The # shows that the shell has completed the word, and is not merely suggesting it.
          terminal.send(`\x15postern ${typed}\t#`);
          await terminal.until(`ready> postern ${completed} #`);
        }
        expect(terminal.lastLine).toBe("ready> postern db connect orders #");
      } finally {
        terminal.send("\x15exit\r");
        await running.finished;
      }
    });
  });
}
