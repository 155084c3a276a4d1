// What a caller may do is judged when it is done, and by the identity that was shown.
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { connect } from "node:tls";
import { afterAll, beforeAll, expect, test } from "vitest";
import { API_ALPN } from "../../src/contract/alpn.js";
import { key, refused, role, startInProcess, user, type Harness } from "../support/in-process.js";

let h: Harness;
beforeAll(async () => {
  h = await startInProcess();
  await h.put(
    role("locker", { allow: { rules: [{ resources: ["lock"], verbs: ["*"] }] } }),
    role("dba", { allow: { db_labels: { "*": "*" }, db_users: ["*"], db_names: ["*"] } }),
    role("narrow", {}),
    role("narrower", { allow: { impersonate: { roles: ["narrow"] } } }),
    {
      kind: "db",
      version: "v3",
      metadata: { name: "main" },
      spec: { protocol: "postgres", uri: "127.0.0.1:5432" },
    },
  );
});
afterAll(() => h.stop());

test.each([
  ["kept", ["locker"], 200],
  ["lost", [], 403],
])("a request whose body comes after its sender has %s the role", async (name, roles, status) => {
  await h.put(user(name, "locker"));
  const { cert } = await h.sign(await h.admin(), { user: name });
  const ca = h.context.authorities.trusted("host");
  const socket = connect({ ...h.server.address, key, cert, ca, ALPNProtocols: [API_ALPN] });
  const body = JSON.stringify({ target: { user: "nobody" } });
  socket.write(
    "POST /v1/locks HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nExpect: 100-continue\r\n" +
      `Content-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n`,
  );
  expect(String((await once(socket, "data"))[0])).toContain("100 Continue");

  await h.put(user(name, ...roles));
  socket.write(body);
  expect(await text(socket)).toContain(`HTTP/1.1 ${status} `);
});

test("an identity with other roles is explained by those, and ends with its login", async () => {
  await h.addPerson("ann", "dba", "narrower");
  const login = h.clientWith((await h.logIn("ann")).cert);
  const narrowed = h.clientWith((await h.sign(login, { roles: ["narrow"] })).cert);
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
