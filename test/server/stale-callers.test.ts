// What a caller may do is judged when it is done, and by the identity that was shown.
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { connect } from "node:tls";
import { afterAll, beforeAll, expect, test } from "vitest";
import { API_ALPN } from "../../src/contract/alpn.js";
import { refused } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { key } from "../support/keys.js";
import { ANYTHING, db, role, user } from "../support/resources.js";

let cluster: InProcess;
beforeAll(async () => {
  cluster = await startInProcess({ postgres: false });
  await cluster.create(
    role("locker", { allow: { rules: [{ resources: ["lock"], verbs: ["*"] }] } }),
    role("dba", { allow: ANYTHING }),
    role("narrow", {}),
    role("narrower", { allow: { impersonate: { roles: ["narrow"] } } }),
    db("main", {}, { uri: "127.0.0.1:5432" }),
  );
});
afterAll(() => cluster.stop());

test.each([
  ["kept", ["locker"], 200],
  ["lost", [], 403],
])("a request whose body comes after its sender has %s the role", async (name, roles, status) => {
  await cluster.create(user(name, ["locker"]));
  const { cert } = await cluster.sign({ user: name });
  const ca = cluster.parts.authorities.trusted("host");
  const socket = connect({ ...cluster.server.address, key, cert, ca, ALPNProtocols: [API_ALPN] });
  const body = JSON.stringify({ target: { user: "nobody" } });
  socket.write(
    "POST /v1/locks HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nExpect: 100-continue\r\n" +
      `Content-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n`,
  );
  expect(String((await once(socket, "data"))[0])).toContain("100 Continue");

  await cluster.create(user(name, roles));
  socket.write(body);
  expect(await text(socket)).toContain(`HTTP/1.1 ${status} `);
});

test("an identity with other roles is explained by those, and ends with its login", async () => {
  await cluster.addWithPassword("ann", ["dba", "narrower"]);
  const login = cluster.clientWith((await cluster.logIn("ann")).cert);
  const narrowed = cluster.clientWith((await cluster.sign({ roles: ["narrow"] }, login)).cert);
  const query = { db_service: "main" };
  expect(await login.request("GET", "/v1/access/explain", { query })).toMatchObject({
    allowed: true,
  });
  expect(await narrowed.request("GET", "/v1/access/explain", { query })).toMatchObject({
    allowed: false,
    roles: [],
  });

  await login.request("POST", "/v1/logout");
  await expect(narrowed.request("GET", "/v1/whoami")).rejects.toMatchObject(
    refused("login_expired"),
  );
});
