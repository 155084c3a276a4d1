import { connect } from "node:net";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { runSql } from "../../src/repl/run-sql.js";
import { expectAbsent } from "../support/expectations.js";
import { startPostgres } from "../support/postgres.js";
import { marked } from "../support/terminal.js";
import { collector, connectionTo, openShell, runScript } from "./support.js";

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
  await postgres.sql("create table t (id int primary key, note text)");
});
afterAll(() => postgres?.stop());

const isSleeping = async () =>
  (await postgres.sql("select from pg_stat_activity where wait_event = 'PgSleep'")).length > 0;

describe("results", () => {
  it("tells NULL from an empty string and from the word", async () => {
    const shell = await openShell(postgres);
    expect(await shell.enter("select null a, '' b, 'NULL' c;")).toContain(" NULL |   | NULL");
    expect(shell.raw).toContain("\x1b[2mNULL\x1b[22m |   | NULL");
  });

  it("shows escape codes as text, wherever they are", async () => {
    const shell = await openShell(postgres);
    const code = "\x1b]0;owned\x07\x9b2J";
    await postgres.sql(`create table "e${code}" ("c${code}" text default '${code}');
      insert into "e${code}" default values; comment on table "e${code}" is '${code}';
      create function shout() returns void language plpgsql as $$ begin
        raise notice '${code}'; raise '${code}' using detail = '${code}', hint = '${code}'; end $$;
      create view coded as select * from "e${code}"`);
    for (const line of [
      "table coded;",
      "\\x \\\\ table coded;",
      "\\d+ e*",
      "\\dt+",
      "select shout();",
    ]) {
      expect(await shell.enter(line)).toContain("\\x1B]0;owned\\x07\\x9B2J");
    }
    await shell.press(`${marked(`select 1 ${code};`)}\r`);
    expectAbsent(["\x1b]", "\x07", "\x9b"], [shell.raw, "owned"]);
  });

  it("shows an error's position, detail and hint, and notices", async () => {
    const shell = await openShell(postgres);
    await shell.enter("select '漢😀',");
    expect((await shell.enter("  '字', nte from t;")).split("\n")).toEqual([
      'ERROR: column "nte" does not exist',
      "LINE 2:   '字', nte from t;",
      "                ^",
      'HINT: Perhaps you meant to reference the column "t.note".',
    ]);
    expect(await shell.enter("insert into t values (1), (1);")).toContain(
      "DETAIL: Key (id)=(1) already exists.",
    );
    expect(await shell.enter("drop table if exists none;")).toBe(
      'NOTICE: table "none" does not exist, skipping\nDROP TABLE',
    );
  });

  it("shows a notification at once, and keeps what was being typed", async () => {
    const shell = await openShell(postgres);
    await shell.enter("listen news;");
    shell.send("select 4");
    await shell.until("select 4");
    await postgres.sql("notify news, 'hello'");
    await shell.until(
      /\nNOTIFY: "news" from server process \d+\nDETAIL: hello\npostgres=# select 4$/,
    );
  });

  it("streams in pages, and repeats the heading only when a column widens", async () => {
    const { stdout } = await runScript(postgres, "select n from generate_series(1, 10500) n;");
    expect(stdout.match(/^ +\d+$/gm).map(Number)).toEqual(
      Array.from({ length: 10500 }, (_, n) => n + 1),
    );
    expect(stdout.match(/^-+$/gm).slice(-2)).toEqual(["------", "-------"]);
    expect(stdout).toMatch(/\n\(10500 rows\)\n\n$/);
  });

  it("shows a long row whole, leaves out one past 16 MiB, and goes on", async () => {
    const { stdout, stderr } = await runScript(
      postgres,
      "select repeat('😀', n) v from unnest(array[1, 5e6, 1e5, 2]::int[]) n; select 'next';",
    );
    expect(stderr).toContain("ERROR: A row of 20 MiB is not shown. The shell's limit is 16 MiB.");
    expect(stdout.match(/(?:😀)+/g).map((run) => run.length / 2)).toEqual([1, 1e5, 2]);
    expect(stdout).toContain("next");
  });

  it("turns only wide results under \\x auto", async () => {
    const shell = await openShell(postgres);
    await shell.enter("\\x auto");
    expectAbsent("RECORD", [await shell.enter("select 1;"), "(1 row)"]);
    expect(await shell.enter("select repeat('x', 100) a, repeat('y', 100) b;")).toContain("RECORD");
  });

  it("follows standard_conforming_strings, and stays in UTF-8", async () => {
    const { stdout, stderr } = await runScript(
      postgres,
      "set standard_conforming_strings = off;\nset client_encoding = latin1;\nselect 'é\\';' as v;",
    );
    expect(stdout).toContain(" é';\n");
    expect(stderr).toContain("client_encoding is UTF8 again");
  });
});

describe("the session", () => {
  it("shows what is open in its prompt", async () => {
    const shell = await openShell(postgres);
    const prompts = [];
    for (const line of [
      "select",
      "('",
      "'",
      '"',
      '" $$',
      "$$ /*",
      "*/);",
      "begin;",
      "oops;",
      "end;",
    ]) {
      prompts.push((await shell.press(`${line}\r`)).at(-1).replace("postgres", ""));
    }
    expect(prompts.join(" ")).toBe(`-# '# (# "# $# *# =# =*# =!# =#`);
  });

  it("cancels on Ctrl-C, with all that was typed ahead", async () => {
    const shell = await openShell(postgres);
    shell.send("select pg_sleep(100); select 'same line';\rselect 'next line';\r");
    await expect.poll(isSleeping).toBe(true);
    expect((await shell.press("\x03")).slice(1, -1)).toEqual([
      "^C",
      "ERROR: canceling statement due to user request",
    ]);
    expect(await shell.enter("select 7;")).toContain("(1 row)");
    expect(shell.lines.join().match(/\(1 row\)/g)).toHaveLength(1);
  });

  it("answers COPY without harm to the transaction, and runs none of its data", async () => {
    const shell = await openShell(postgres);
    const copy = "copy t from /* c */ STDIN;\n1\tit's\ndrop table t;\n\\.\n";
    await shell.enter("begin;");
    expect(await shell.enter("copy (select 1) to stdout;")).toMatch(/^ERROR: COPY to or from/);
    for (const keys of [`${marked(copy)}\r`, copy]) {
      expectAbsent("DROP TABLE", [(await shell.press(keys)).join(), "ERROR: COPY"]);
    }
    expect(await shell.enter("select count(*) from t;")).toContain("(1 row)");
    expect(shell.lastLine).toBe("postgres=*#");
  });

  it("rejects with the server's reason when it is refused or ended", async () => {
    const session = { service: "main", dbUser: "postgres", dbName: "none" };
    await expect(runScript(postgres, "", { session })).rejects.toThrow('"none" does not exist');
    const shell = await openShell(postgres);
    shell.send("select pg_terminate_backend(pg_backend_pid());\r");
    await expect(shell.finished).rejects.toMatchObject({
      code: "session_ended",
      message: "terminating connection due to administrator command",
    });
  });

  it("ends only itself when the server sends nonsense", async () => {
    let socket;
    const shell = await openShell(postgres, {
      connect: () => (socket = connect(postgres.port, "127.0.0.1")),
    });
    socket.emit("data", Buffer.from("T\0\0\0\x06\x7f\x7f"));
    await expect(shell.finished).rejects.toThrow("the connection to the database was lost");
  });
});

describe("commands", () => {
  it("answers each of its own", async () => {
    const shell = await openShell(postgres);
    expect(shell.lines[1]).toBe('Connected to "main" instance as "postgres" user.');
    expect(await shell.enter("help")).toBe(await shell.enter("\\?"));
    expect(await shell.enter("\\teleport")).toMatch(/^Postern PostgreSQL interactive shell \(v\d/);
    expect(await shell.enter("\\session")).toContain('Database "postgres" on PostgreSQL 18');
    expect(await shell.enter("\\l+ temp*0")).toContain("template0");
    expect(await shell.enter("\\d none")).toBe('Did not find any relation named "none".');
    expect(await shell.enter("\\timing \\\\ select;")).toMatch(
      /^Timing is on.[^]*Time: [\d.]+ ms$/,
    );
    shell.send("\\q\r");
    expect(await shell.finished).toEqual({ failed: false });
  });

  it.each([
    "set a 1",
    "! id \\q",
    "e /etc/passwd",
    "o f",
    "gexec",
    "dzz",
    "lo_import f",
    "constructor",
  ])("has no \\%s", async (command) => {
    expect(await runScript(postgres, `\\${command}\nselect 7;`)).toMatchObject({
      stderr: `Invalid command \\${command.split(" ")[0]}.\nTry "help" or "\\?" for the list of supported commands.\n`,
      stdout: expect.stringMatching(/^ \?column\?/),
    });
  });

  it("does not run a statement that \\g would send to a file", async () => {
    const outcome = await runScript(postgres, "select 1 \\g |cat");
    expect(outcome).toMatchObject({ failed: true, stdout: "" });
  });

  it("watches for a count, until an error, or until Ctrl-C", async () => {
    const shell = await openShell(postgres);
    expect((await shell.enter("select 1 \\watch 0.1 c=2")).match(/every 0.1s/g)).toHaveLength(2);
    expect((await shell.enter("select 1/0 \\watch 0.1")).match(/ERROR/g)).toHaveLength(1);
    expect(await shell.enter("\\watch 0")).toContain("an interval of 0.1 to 86400 seconds");
    shell.send("select 'again' \\watch 1000\r");
    await shell.until(/again\n\(1 row\)$/);
    expect(await shell.press("\x03")).toContain("^C");
  });
});

describe("scripts", () => {
  const script = "select 'é\r\nà' as v;\r\n";
  const utf16 = Buffer.from(`\ufeff${script}`, "utf16le");
  it.each([Buffer.from(`\ufeff${script}`), utf16, Buffer.from(utf16).swap16()])(
    "reads one as Windows saves it (%#)",
    async (bytes) => {
      expect((await runScript(postgres, bytes)).stdout).toContain(" é+\n à\n");
    },
  );

  it("refuses one in a legacy encoding", async () => {
    await expect(runScript(postgres, Buffer.from(script, "latin1"))).rejects.toThrow("not UTF-8");
  });

  it("goes on after an error, but not after what it cannot read", async () => {
    const after = (first) => runScript(postgres, `${first}\nselect 7;`, { maxQueryChars: 30 });
    expect(await after("oops;")).toMatchObject({
      failed: true,
      stdout: expect.stringContaining("7"),
    });
    for (const first of [
      "copy t from stdin;",
      "\\c other",
      "\\set ON_ERROR_STOP 1",
      `select '${"x".repeat(30)}';`,
    ]) {
      const stderr = expect.stringContaining("The rest of the script was not run.");
      expect(await after(first)).toEqual({ failed: true, stdout: "", stderr });
    }
  });

  it("runs one text as one query", async () => {
    const [output, errors] = [collector(), collector()];
    const options = { ...connectionTo(postgres), output, errors };
    expect(await runSql("insert into t values (9); oops()", options)).toBe(false);
    expect(await runSql("select count(*) from t", options)).toBe(true);
    expect(errors.text).toMatch(/^ERROR: syntax error/);
    expect(output.text).toBe(" count\n-------\n     0\n(1 row)\n\n");
  });
});
