import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmod, mkdir, readdir } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { giveTo, succeedsAs, unprivilegedAccount } from "../../src/demo/postgres-binaries.js";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";
import { CLI, outputOf, runProgram, startCli } from "../support/cli.js";
import { expectAbsent } from "../support/expectations.js";
import { describeWith } from "../support/needs.js";
import { programPath } from "../support/programs.js";

const READY = /as it happens/;

/** A home and a temporary folder of its own, so that whatever the demo leaves can be seen. */
async function surroundings() {
  const scratch = await makeScratchFolder("/tmp", "postern-test-");
  await chmod(scratch.path, 0o755);
  const env = { HOME: join(scratch.path, "home"), TMPDIR: join(scratch.path, "it's tmp") };
  await Promise.all(Object.values(env).map((path) => mkdir(path, { mode: 0o755 })));
  const leftovers = async () => {
    const { stdout } = await runProgram("ps", ["-A", "-ww", "-o", "args="]);
    const processes = stdout.split("\n").filter((line) => line.includes(env.TMPDIR));
    return [...processes, ...(await readdir(env.HOME)), ...(await readdir(env.TMPDIR))];
  };
  return { scratch, env, leftovers };
}

describe("postern demo", () => {
  let place, demo, busy;
  beforeAll(async () => {
    place = await surroundings();
    // If another program has the port already, it is just as busy.
    busy = [3080, 15432].map((port) =>
      createServer()
        .on("error", () => {})
        .listen(port, "127.0.0.1"),
    );
    demo = startCli(["demo"], { env: { ...place.env, PGSSLMODE: "require" } });
    await demo.waitFor(READY);
  });
  afterAll(async () => {
    busy.forEach((server) => server.close());
    await demo.stop();
    await place.scratch.remove();
  });

  const printed = (pattern) =>
    demo.stdout.split("\n").find((line) => line.startsWith("    ") && pattern.test(line));
  const paste = (pattern, input, env = {}) =>
    runProgram("/bin/sh", ["-c", printed(pattern)], {
      input,
      env: { ...place.env, PGSSLMODE: "require", ...env },
    });
  const WITHOUT_PSQL = { PATH: "/nonexistent" };

  it("shows that two people see different things, and that their accounts are disabled after", () => {
    expect(demo.stdout).toMatch(/alice +ERROR: permission denied[^]*employees \(6 of 8 columns\)/);
    expect(demo.stdout).toMatch(/bob +Imani Okafor \| 118000.00\n +sees hr: .*\n +They have left/);
    expect(demo.stdout).toContain("both accounts disabled");
  });

  it("takes other ports than the busy ones", () => {
    expect(demo.stdout).toMatch(/127.0.0.1:\d+/);
    // A port that another program held may have been let go since.
    for (const server of busy.filter(({ listening }) => listening)) {
      expect(demo.stdout).not.toMatch(new RegExp(`:${server.address().port}\\b`));
    }
  });

  describeWith("psql", "with psql", () => {
    it("prints commands that work as pasted, and shows their events", async () => {
      const env = { PATH: join(programPath("psql"), "..") };
      const sql = "select count(*) from sales.orders;";
      expect((await paste(/psql .*alice/, sql, env)).stdout).toContain("1200");
      expect((await paste(/psql .*bob/, sql, env)).stderr).toContain("permission denied");
      await demo.waitFor(/alice +query +select count\(\*\) from sales.orders;\n.* ok +SELECT 1/);
      await demo.waitFor(/bob +failed +ERROR: permission denied[^]*bob is disabled/);
    });
  });

  it("lets alice edit orders once she has the role, with no psql", async () => {
    const edit = () =>
      paste(/db connect/, "update orders set status = 'open' where id = 1;", WITHOUT_PSQL);
    expect((await edit()).stderr).toContain("permission denied");
    await outputOf(paste(/request review/));
    await outputOf(paste(/login --request-id/));
    expect(await outputOf(edit())).toBe("UPDATE 1\n");
    await demo.waitFor(/carol +review +approved sales-editor/);
  });

  it("runs admin commands", async () => {
    expect(await outputOf(paste(/db who/))).toMatch(/alice[^]*bob/);
  });

  it("prints a link that logs in", async () => {
    const link = printed(/http:/).trim();
    const [cookie] = (await fetch(link, { redirect: "manual" })).headers
      .get("set-cookie")
      .split(";");
    const session = await fetch(new URL("/v1/webapi/sessions/web", link), { headers: { cookie } });
    expect(await session.json()).toMatchObject({ user: "carol" });
  });

  it("leaves nothing on Ctrl-C, even when it comes twice, as under npm", async () => {
    expect(await place.leftovers()).not.toEqual([]);
    demo.child.kill("SIGINT");
    const { status, stdout, stderr } = await demo.stop("SIGINT");
    expect([status, await place.leftovers()]).toEqual([0, []]);
    expectAbsent("level", [stdout + stderr, "both accounts disabled"]);
  });
});

it("runs as an ordinary user, and leaves nothing when it is killed", async () => {
  const { scratch, env, leftovers } = await surroundings();
  onTestFinished(() => scratch.remove());
  let account = await unprivilegedAccount();
  if (!(await succeedsAs(account, process.execPath, [CLI, "--version"]))) {
    process.stderr.write("NOT TESTED as an ordinary user: only root can reach this checkout\n");
    account = {};
  }
  await Promise.all(Object.values(env).map((path) => giveTo(path, account)));

  const demo = spawn(process.execPath, [CLI, "demo"], {
    ...account,
    env,
  });
  onTestFinished(() => void demo.kill("SIGKILL"));
  let output = "";
  for (const stream of [demo.stdout, demo.stderr]) stream.on("data", (text) => (output += text));
  await expect.poll(() => output, { timeout: 100_000 }).toMatch(/both accounts disabled|error/i);
  expect(output).toContain("both accounts disabled");

  demo.kill("SIGKILL");
  await once(demo, "exit");
  await expect.poll(leftovers).toEqual([]);
});
