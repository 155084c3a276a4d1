import { once } from "node:events";
import { WebSocket } from "ws";
import type { ShellRequest, ShellServerFrame } from "../../src/contract/shell.js";
import type { BaseCluster } from "./base-cluster.js";
import { PASSWORD } from "./person.js";
import { ANYTHING, role } from "./resources.js";

const MAIN = { db_resource_id: "main", db_name: "postgres", db_user: "postgres", db_roles: [] };

/** Logs an existing user in to the web app, as a browser would. */
export async function webLogin(cluster: BaseCluster, user: string) {
  await cluster.person(user);
  const answer = await call(cluster, "POST", { body: { user, pass: PASSWORD } });
  return loggedIn(cluster, answer.headers["set-cookie"][0].split(";")[0], answer.body.csrf_token);
}

async function call(
  cluster: BaseCluster,
  method: string,
  { body, headers }: Record<string, object>,
  path = "",
) {
  const request = { body, headers: { origin: cluster.origin, ...headers } };
  const answer = await cluster.http(method, `/v1/webapi/sessions/web${path}`, request);
  if (answer.status >= 300) throw new Error(JSON.stringify(answer.body));
  return answer;
}

function loggedIn(cluster: BaseCluster, cookie: string, csrfToken: string) {
  const socketFor = (headers: object = {}, site = "-current-") =>
    new WebSocket(`wss://${cluster.proxy}/v1/webapi/sites/${site}/databases/term`, {
      ca: [...cluster.api.endpoint.cas],
      headers: { cookie, origin: cluster.origin, ...headers },
    });

  return {
    socketFor,
    /** The same login, at another server of the cluster. */
    at: (other: BaseCluster) => loggedIn(other, cookie, csrfToken),
    logOut: () => call(cluster, "DELETE", { headers: { cookie, "x-csrf-token": csrfToken } }),
    /** Has the session hold these approved requests, and no others. */
    hold: (...access_requests: string[]) =>
      call(
        cluster,
        "PUT",
        { body: { access_requests }, headers: { cookie, "x-csrf-token": csrfToken } },
        "/requests",
      ),
    cookie,
    /** Opens the shell. `last` is the frame that ends it. */
    async open(onOutput: (bytes: Buffer) => void, first: Partial<ShellRequest> = {}) {
      const socket = socketFor();
      const last = new Promise<ShellServerFrame>((resolve) =>
        socket.on("message", (data: Buffer, isBinary) =>
          isBinary ? onOutput(data) : resolve(JSON.parse(data.toString())),
        ),
      );
      await once(socket, "open");
      socket.send(JSON.stringify({ ...MAIN, ...first }));
      return { socket, last };
    },
  };
}

/** Adds a user who may ask for a role that reaches everything, and gives an approved request for it. */
export async function approvedRequest(cluster: BaseCluster, name: string, own: object = {}) {
  const roles = ["on-request", "auditor"];
  await cluster.create(role("on-request", { allow: ANYTHING }));
  await cluster.addUser(name, { allow: { ...own, request: { roles } } });
  const api = await cluster.apiAs(name);
  const { id } = await api.request("POST", "/v1/requests", { body: { roles } });
  await cluster.api.request("POST", `/v1/requests/${id}/resolution`, {
    body: { state: "APPROVED" },
  });
  return id as string;
}
