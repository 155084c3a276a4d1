import { mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { tmpdir, userInfo } from "node:os";
import { dirname, join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { packagePath } from "../../src/common/package.js";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";
import { CLI, outputOf, runCli, Running, runProgram, shellInTerminal } from "../support/cli.js";
import { codeFor } from "../support/mfa-devices.js";
import { describeWith } from "../support/needs.js";
import { PASSWORD } from "../support/person.js";
import { startPostgres } from "../support/postgres.js";
import { programPath } from "../support/programs.js";
import { freePort, whenReady } from "../support/server-process.js";

describeWith(["psql", "script"], "docs/guide.md", () => {
  it("works as written", async () => {
    const guide = await readFile(packagePath("docs/guide.md"), "utf8");
    const [port, tunnelPort] = [await freePort(), await freePort()];
    const blocks = [...guide.matchAll(/^```sh\n([^]*?)\n```$/gm)].map(([, block]) =>
      block.replaceAll("15432", String(tunnelPort)),
    );
    const [
      variables,
      start,
      sign,
      install,
      register,
      login,
      tunnel,
      write,
      audit,
      managed,
      ...others
    ] = blocks;
    expect(others).toEqual([]);

    const postgres = await startPostgres({ hba: ["host all all 127.0.0.1/32 reject"] });
    const scratch = await makeScratchFolder(tmpdir(), "postern-guide-");
    onTestFinished(async () => void (await Promise.all([postgres.stop(), scratch.remove()])));
    await postgres.sql("CREATE DATABASE shop");
    const [{ data_directory }] = await postgres.sql("SHOW data_directory");
    const cwd = scratch.path;
    await mkdir(join(cwd, "bin"));
    await symlink(CLI, join(cwd, "bin", "postern"));

    const own = {
      POSTERN_DATA_DIR: join(cwd, "postern-data"),
      PROXY: `localhost:${port}`,
      DB_HOST: "localhost",
      DB_PORT: String(postgres.port),
      DB_NAME: "shop",
      DB_OWNER: userInfo().uid === 0 ? "nobody" : userInfo().username,
    };
    expect(variables.match(/[A-Z_]+(?==)/g)).toEqual(Object.keys(own));
    const PATH = [
      join(cwd, "bin"),
      dirname(process.execPath),
      dirname(programPath("psql")),
      process.env.PATH,
    ].join(":");
    const superuser = { PGHOST: dirname(data_directory), PGPORT: own.DB_PORT, PGUSER: "postgres" };
    const options = { cwd, env: { ...own, ...superuser, PATH, HOME: cwd, PAGER: "cat" } };

    const run = (block: string) => outputOf(runProgram("sh", ["-ec", block], options));
    const leaveRunning = (block: string) => {
      const started = new Running("sh", ["-c", `exec ${block}`], options);
      onTestFinished(async () => void (await started.stop()));
      return started;
    };

    await whenReady(leaveRunning(start), own.POSTERN_DATA_DIR, port);
    await run(sign);
    await run(install);
    const [link] = /https:\S+/.exec(await run(register));
    expect(new URL(link).host).toBe(own.PROXY);

    const terminal = shellInTerminal(login, options);
    const answers = [
      [/link:/, link],
      [/Trust this CA/, "y"],
      [/New password:/, PASSWORD],
      [/Once more:/, PASSWORD],
    ];
    for (const [question, answer] of answers) {
      await terminal.waitFor(question);
      terminal.type(`${answer}\r`);
    }
    const [, secret] = await terminal.waitFor(/Secret: (\w+)[^]*Code from/);
    terminal.type(`${codeFor(secret)}\r`);
    expect(await outputOf(terminal.finished)).toMatch(
      /orders +reader +\w+ +env=prod[^]*reader +\| shop/,
    );

    await leaveRunning(tunnel).waitFor(/listens/);
    expect(await run(write)).toBe("refused\n");
    expect(await run(audit)).toMatch(
      /SELECT current_user[^]*CREATE SCHEMA mine[^]*permission denied/,
    );

    // The same server then plays the managed one: its CA is the provider's, and it wants a password.
    await writeFile(
      join(cwd, "provider-ca.pem"),
      await outputOf(runCli(["auth", "export", "--type", "db"], options)),
    );
    await postgres.sql("ALTER ROLE reader PASSWORD 'the account''s password'");
    await postgres.restart({ hba: ["hostssl all reader 127.0.0.1/32 scram-sha-256"] });
    await run(managed);
    expect(await run("postern db connect orders -- -Atc 'SELECT system_user'")).toBe(
      "scram-sha-256:reader\n",
    );
  });
});
