import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { startCluster } from "../support/cluster.js";
import { startInProcess } from "../support/in-process.js";
import { startPostgres } from "../support/postgres.js";
import { lock, role, user } from "../support/resources.js";
import { sharing, startServers } from "../support/servers.js";

test("a lock ends a live session although a listener of the registry throws", async () => {
  const cluster = await startInProcess();
  onTestFinished(() => cluster.stop());
  await cluster.addUser("al");
  const session = await cluster.connect("al");
  const ended = once(session, "error");
  // Ahead of the proxy's, as the listeners of the parts that start before it are.
  const { all } = cluster.parts.registry.listeners;
  const others = [...all];
  all.clear();
  for (const listener of [() => expect.unreachable("a listener's fault"), ...others])
    all.add(listener);
  cluster.expectLogError(/a listener's fault/);

  await cluster.create(lock("out", { user: "al" }));
  expect((await ended)[0].message).toMatch(/lock/);
  expect(cluster.log()).toContain("a listener's fault");
  expect(await cluster.events({ event: "lock.created" })).toHaveLength(1);
});

test.each(["SQLite", "PostgreSQL"])(
  "on %s, a sink hears of the change that removes it",
  async (store) => {
    const received: string[] = [];
    const sink = createServer(async (request, response) => {
      received.push(await text(request));
      response.end();
    }).listen(0, "127.0.0.1");
    await once(sink, "listening");
    const state = store === "PostgreSQL" ? await startPostgres() : undefined;
    const cluster = await startCluster({ postgres: false, ...(state && sharing(state)) });
    onTestFinished(() => cluster.stop().finally(() => Promise.all([sink.close(), state?.stop()])));

    const url = `http://127.0.0.1:${sink.address().port}/`;
    await cluster.create({
      kind: "audit_config",
      spec: { sinks: [{ name: "a", type: "http", url }] },
    });
    await cluster.create({ kind: "audit_config", spec: { sinks: [] } });
    const { uid } = await cluster.event({ event: "resource.update", kind: "audit_config" });
    await expect.poll(() => received.join("")).toContain(uid);
  },
);

test("two reviews that reach two servers together both count", async () => {
  const servers = await startServers(2, { postgres: false });
  onTestFinished(() => servers.stop());
  const [first] = servers.all;
  await first.create(
    role("asks", { allow: { request: { roles: ["access"], thresholds: [{ approve: 2 }] } } }),
    role("reviews", { allow: { review_requests: { roles: ["access"] } } }),
    user("al", ["asks"]),
    user("r0", ["reviews"]),
    user("r1", ["reviews"]),
  );
  const al = await first.apiAs("al");
  const reviewers = await Promise.all(servers.all.map((each, at) => each.apiAs(`r${at}`)));
  const { id } = await al.request("POST", "/v1/requests", { body: { roles: ["access"] } });
  const body = { state: "APPROVED" };
  await Promise.all(
    reviewers.map((each) => each.request("POST", `/v1/requests/${id}/reviews`, { body })),
  );
  expect((await al.request("GET", `/v1/requests/${id}`)).state).toBe("APPROVED");
});
