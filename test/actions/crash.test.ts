import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startCluster, type Cluster } from "../support/cluster.js";
import { csr } from "../support/keys.js";
import { PASSWORD } from "../support/person.js";
import { startPostgres, type Postgres } from "../support/postgres.js";
import { role, user } from "../support/resources.js";
import { scratchFolder } from "../support/scratch.js";
import { sharing } from "../support/servers.js";

let trap: string;
let trapped: Record<string, string>;

beforeAll(async () => {
  trap = join(await scratchFolder(), "trap");
  const preload = new URL("die-at-record.js", import.meta.url).href;
  trapped = { POSTERN_TEST_TRAP: trap, NODE_OPTIONS: `--import=${preload}` };
});

const get = (server: Cluster, path: string, query = {}) =>
  server.api.request("GET", path, { query });
const post = (server: Cluster, path: string, body: object) =>
  server.api.request("POST", path, { body });

/** Gives the moment of the server's death. */
async function dieAt(server: Cluster, point: string, call: () => Promise<unknown>) {
  await writeFile(trap, point);
  await expect(call()).rejects.toMatchObject({ code: "unreachable" });
  await server.server.finished;
  return Date.now();
}

describe("one server that is killed between a change and its record", () => {
  let server: Cluster;
  beforeAll(async () => {
    server = await startCluster({ postgres: false, env: trapped });
  });
  afterAll(() => server.stop());

  /** The events of this type that the restart brought, none of which was in the log before it. */
  async function recovered(event: string, call: () => Promise<unknown>) {
    const before = (await server.events({ event })).length;
    const died = await dieAt(server, `before ${event}`, call);
    expect(await server.events({ event })).toHaveLength(before);
    await server.start();
    const events = (await server.events({ event })).slice(before);
    for (const { time } of events) expect(Date.parse(time)).toBeLessThanOrEqual(died);
    return events;
  }

  test("records each resource of the change, with the time at which it was made", async () => {
    const events = await recovered("role.created", () => server.create(role("a"), role("b")));
    expect(events).toMatchObject([{ name: "a", user: "local/admin" }, { name: "b" }]);
    expect((await get(server, "/v1/resources/role/b")).resource.kind).toBe("role");
  });

  test("has a new user, their password and both events", async () => {
    const body = { name: "ann", roles: ["a"], password: PASSWORD };
    expect(await recovered("user.create", () => post(server, "/v1/users", body))).toHaveLength(1);
    expect(await server.events({ event: "user.password_change", name: "ann" })).toHaveLength(1);
    expect((await server.logIn("ann")).roles).toEqual(["a"]);
  });

  test("has ended the logins of a user whose password it reset", async () => {
    const old = server.clientWith((await server.logIn("ann")).cert);
    const reset = () => post(server, "/v1/users/ann/reset", {});
    expect(await recovered("reset_password_token.create", reset)).toMatchObject([{ name: "ann" }]);
    await expect(old.request("GET", "/v1/whoami")).rejects.toMatchObject({ code: "login_expired" });
  });

  test("records a request", async () => {
    await server.create(
      role("asks", { allow: { request: { roles: ["b"] } } }),
      user("bo", ["asks"]),
    );
    const bo = await server.apiAs("bo");
    const ask = () => bo.request("POST", "/v1/requests", { body: { roles: ["b"] } });
    const [{ id }] = await recovered("access_request.create", ask);
    expect((await get(server, "/v1/requests")).requests).toMatchObject([{ id }]);
  });

  test("records the agent that used up a token", async () => {
    const { token } = await post(server, "/v1/tokens", { type: "db", max_joins: 1 });
    const body = { token, name: "edge", version: "0.1.0", csr };
    const [{ host_id }] = await recovered("instance.join", () =>
      post(server, "/v1/agents/join", body),
    );
    expect((await get(server, "/v1/agents")).agents).toMatchObject([{ id: host_id }]);
    expect((await get(server, "/v1/tokens")).tokens).toEqual([]);
  });

  test("records a rotation", async () => {
    const rotate = () => post(server, "/v1/authorities/db/rotation", { phase: "init" });
    expect(await recovered("cert_authority.rotate", rotate)).toMatchObject([{ phase: "init" }]);
    expect((await get(server, "/v1/authorities/db")).phase).toBe("init");
  });

  test("does not repeat an event that had reached the file, and its log verifies", async () => {
    await dieAt(server, "after lock.created", () =>
      post(server, "/v1/locks", { target: { user: "bo" } }),
    );
    await server.start();
    expect(await server.events({ event: "lock.created" })).toHaveLength(1);
    expect(await post(server, "/v1/audit/verify", {})).toMatchObject({ ok: true, problems: [] });
  });
});

describe("one of several servers that is killed", () => {
  let state: Postgres;
  let doomed: Cluster;
  let survivor: Cluster;
  beforeAll(async () => {
    state = await startPostgres();
    const { config, env } = sharing(state);
    doomed = await startCluster({ postgres: false, config, env: { ...env, ...trapped } });
    survivor = await startCluster({ postgres: false, config, env });
  });
  afterAll(() => Promise.all([doomed.stop(), survivor.stop()]).finally(() => state.stop()));

  const waiting = () =>
    state.sql("SELECT key FROM postern_records WHERE collection = 'audit-outbox'");

  test.each(["before", "after"])(
    "%s it writes a change's event: another records it, and a search shows it once",
    async (when) => {
      const name = `made-${when}`;
      await dieAt(doomed, `${when} role.created`, () => doomed.create(role(name)));
      expect(await waiting()).not.toEqual([]);
      const { uid } = await survivor.event({ event: "role.created", name });
      await expect.poll(waiting).toEqual([]);

      await doomed.start();
      const own = await doomed.events({ event: "role.created", name });
      expect(own.map((event) => event.uid)).toEqual(when === "after" ? [uid] : []);
      const search = (more = {}) =>
        get(survivor, "/v1/audit/events", { type: "role.created", grep: name, ...more });
      expect((await search()).events).toMatchObject([{ uid }]);
      const query = { type: "role.created", grep: name, last: 1 };
      // One line is a JSON value too.
      expect(await get(survivor, "/v1/audit/export", query)).toMatchObject({ uid });
      for (const order of ["newest", "oldest"]) {
        const { next: cursor } = await search({ order, limit: 1 });
        expect((await search({ order, cursor })).events).toEqual([]);
      }
    },
  );
});
