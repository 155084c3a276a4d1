import { createHash } from "node:crypto";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { KeyDecoder } from "../../src/repl/terminal/keys.js";
import { expectAbsent } from "../support/expectations.js";
import { startPostgres } from "../support/postgres.js";
import { marked } from "../support/terminal.js";
import { openShell } from "./support.js";

const [UP, DOWN, RIGHT, LEFT] = ["\x1b[A", "\x1b[B", "\x1b[C", "\x1b[D"];

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
  await postgres.sql(`create schema sales;
    create table sales.orders (id int, ordered_on date, "Total" numeric);
    create table customers (id int, country text, county text);
    create table "Mixed Case" (n int);
    create table canary (n int)`);
});
afterAll(() => postgres?.stop());

describe("editing", () => {
  it.each([
    [`selct${LEFT}${LEFT}e`, "select", 4],
    ["one two\x17three", "one three", 9],
    ["one two\x1bb\x0b\x01\x19", "twoone", 3],
    [`a漢e\u0301😀\x7f\x7f${LEFT}\x1b[3~b${RIGHT}`, "ab", 2],
    [`漢字${LEFT}`, "漢字", 2],
    ["gone\x15kept\x1b[15~", "kept", 4],
  ])("%j", async (keys, line, column) => {
    const shell = await openShell(postgres);
    for (const byte of Buffer.from(keys)) shell.send(Buffer.of(byte));
    await shell.until(() => shell.lastLine === `postgres=# ${line}`);
    expect(shell.cursorColumn).toBe("postgres=# ".length + column);
  });

  it("redraws a line that wraps, ends at the margin or is taller than the screen", async () => {
    const shell = await openShell(postgres, {}, { cols: 20, rows: 6 });
    const banner = shell.lines.slice(0, -1);
    const shows = (text) => shell.until(() => shell.lastLine === `postgres=# ${text}`);
    for (const [keys, text] of [
      ["123456789", "123456789"],
      ["a", "123456789a"],
      ["\x7f\x7f漢", "12345678漢"],
      ["\x01xy", "xy12345678漢"],
    ]) {
      shell.send(keys);
      await shows(text);
    }
    shell.send(`\x05${"z".repeat(300)}!`);
    await shell.until("z!");
    shell.send("\x15ok");
    await shows("ok");
    expect(shell.lines.slice(0, -1)).toEqual(banner);
  });

  it("drops an open statement on Ctrl-C, and leaves on Ctrl-D", async () => {
    const shell = await openShell(postgres);
    await shell.enter("select 'open");
    expect((await shell.press("\x03")).at(-1)).toBe("postgres=#");
    shell.send("\x04");
    expect(await shell.finished).toEqual({ failed: false });
    expect(shell.raw).toMatch(/2004l$/);
  });

  it("reads the same keys wherever the bytes are cut", () => {
    const bytes = Buffer.from(`é😀${UP}\r\n${marked("a\r\n\tb\x1b[20\x03")}\x1bOD\x1b[1;5C\r`);
    const read = (cuts) => {
      const decoder = new KeyDecoder();
      const edges = [0, ...cuts.sort((a, b) => a - b), bytes.length];
      const keys = edges
        .slice(1)
        .flatMap((end, i) => [...decoder.decode(bytes.subarray(edges[i], end))]);
      return keys.map((key) => key.text ?? `<${key}>`).join("");
    };
    const expected = "é😀<up><enter>a\n\tb\x1b[20\x03<paste-end><left><word-right><enter>";
    fc.assert(
      fc.property(fc.array(fc.nat(bytes.length)), (cuts) => read(cuts) === expected),
      { seed: 1, numRuns: 500 },
    );
  });
});

describe("pasting", () => {
  const text = "\tsel\tcust\té; drop\r\n".repeat(2800);
  const sql = `select\tmd5('${text}');`;

  it.each([
    ["marked", `${marked(sql)}\r`],
    ["unmarked", `${sql}\r`],
  ])("takes 50 KB with tabs and CRLF whole, %s", async (_, keys) => {
    const shell = await openShell(postgres);
    const bytes = Buffer.from(keys);
    for (let at = 0; at < bytes.length; at += 4093) shell.send(bytes.subarray(at, at + 4093));
    const md5 = createHash("md5").update(text.replaceAll("\r", "")).digest("hex");
    await shell.until(() => shell.raw.includes("(1 row)"));
    expect(shell.raw).toContain(md5);
  });
});

describe("the size limit", () => {
  const MESSAGE = "ERROR: Unable to execute query. Max query size limit (100 characters) exceeded.";
  const long = "x".repeat(150);
  const trap = "\ndrop table canary;\n";

  async function expectUnharmed(shell) {
    expect(shell.lines.filter((line) => line.startsWith("ERROR"))).toEqual([MESSAGE]);
    expect(await shell.enter("table canary;")).toContain("(0 rows)");
  }

  it("counts characters, and allows exactly so many", async () => {
    const shell = await openShell(postgres, { maxQueryChars: 100 });
    expect(await shell.enter(`select '${"😀".repeat(90)}';`)).toContain("(1 row)");
    expect(await shell.enter(`select '${"😀".repeat(91)}';`)).toContain(MESSAGE);
  });

  it.each([
    ["a line", `select '${long}';${trap}`],
    ["a line of nothing", `${long}\r`],
    ["a marked paste", marked(`select '${long}${trap}`)],
    ["many short lines", `select '${"0123456789\n".repeat(12)}${trap}';\r`],
    ["megabytes", `select '${long.repeat(20_000)}${trap}';\r`],
  ])("refuses %s and runs none of the rest", async (_, keys) => {
    const shell = await openShell(postgres, { maxQueryChars: 100 });
    shell.send(keys);
    await shell.until(/`postern db` commands.\npostgres=#$/);
    await expectUnharmed(shell);
  });

  it.each([
    [`select '${long};`, `${trap}';\r`],
    [`with a as (select '${long}')\n`, "delete from canary returning *;\r"],
    [`select '${long}`, "\x03"],
  ])("is not fooled by a pause in the paste (%#)", async (start, rest) => {
    const shell = await openShell(postgres, { maxQueryChars: 100 });
    shell.send(start);
    await shell.until("Ctrl-C starts afresh");
    expect(await shell.press(rest)).toHaveLength(2);
    await expectUnharmed(shell);
  });
});

describe("history", () => {
  it("recalls whole statements, and stores them without secrets", async () => {
    const stored = ["select 'from before';"];
    const history = {
      load: async () => [...stored],
      save: async (more) => void stored.push(...more),
    };
    const shell = await openShell(postgres, { history });
    await shell.enter("create role pat");
    await shell.enter("password 'hunter2';");
    await shell.enter("\\x \\\\ alter role pat password 'hunter3' \\g");
    await shell.enter("\\c postgres://pat:hunter4@localhost");
    await shell.enter("alter role pat password 'hunter5");
    await shell.press("\x03");

    shell.send(UP.repeat(9) + DOWN);
    await shell.until(/postgres=# create role pat\npassword 'hunter2';$/);
    expect(await shell.enter("\x12BEFO")).toContain("from before");
    await expect.poll(() => stored).toHaveLength(4);
    expectAbsent("hunter", [stored.join(), "alter role pat password"]);
    expect(stored[1]).toMatch(/^create role pat\npassword /);
    expect(stored[2]).toMatch(/^\\x alter role pat password .* \\g$/);
  });

  it("goes on when the store fails", async () => {
    const history = { load: async () => [], save: () => Promise.reject(new Error("disk full")) };
    const shell = await openShell(postgres, { history });
    await shell.enter("select 1;");
    await shell.until("WARNING: this session's history is not kept: disk full");
    expect(await shell.enter("select 2;")).toMatch(/\(1 row\)$/);
  });
});

describe("completion", () => {
  it.each([
    ["sel", "select"],
    ["SELECT 1 UNI", "SELECT 1 UNI"],
    ["table cu", "table customers"],
    ["select * from canary, sa", "select * from canary, sales."],
    ["update sales.", "update sales.orders"],
    ['table "Mi', 'table "Mixed Case"'],
    ["select * from customers where cou", "select * from customers where count"],
    ['select * from sales.orders o where o."T', 'select * from sales.orders o where o."Total"'],
    [
      `select o.or from sales.orders as o\x01\x1bf\x1bf\x1bf`,
      "select o.ordered_on  from sales.orders as o",
    ],
    ["\\ti", "\\timing"],
    ["\\d+ cu", "\\d+ customers"],
    ["select 'sel", "select 'sel  "],
  ])("%j", async (typed, completed) => {
    const shell = await openShell(postgres);
    shell.send(typed);
    shell.send("\t");
    shell.send("\x05|");
    await shell.until(/\|$/);
    expect(shell.lastLine.replace(/ *\|$/, "")).toBe(`postgres=# ${completed}`.trimEnd());
  });

  it("lists the choices, and leaves a failed transaction alone", async () => {
    const shell = await openShell(postgres);
    shell.send("select * from customers where count\t");
    await shell.until(/country +county\npostgres=# select \* from customers where count$/);
    await shell.enter("\x15begin; oops;");
    shell.send("table cu\t");
    shell.send("|");
    await shell.until(/\^\npostgres=!# table cu\|$/);
  });
});
