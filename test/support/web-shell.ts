import { once } from "node:events";
import { request } from "node:https";
import { text } from "node:stream/consumers";
import { WebSocket } from "ws";
import type { ShellRequest, ShellServerFrame } from "../../src/contract/shell.js";
import type { Cluster } from "./cluster.js";
import { PASSWORD } from "./person.js";

const MAIN = { db_resource_id: "main", db_name: "postgres", db_user: "postgres", db_roles: [] };

/** Logs an existing user in to the web app, as a browser would. */
export async function webLogin(cluster: Cluster, user: string) {
  await cluster.person(user);
  const json = { "content-type": "application/json" };
  return loggedIn(cluster, await callerOf(cluster)("POST", json, { user, pass: PASSWORD }));
}

function callerOf(cluster: Cluster) {
  const ca = [...cluster.api.endpoint.cas];
  const origin = `https://${cluster.proxy}`;
  return async (method: string, headers: object, body?: object) => {
    const url = `${origin}/v1/webapi/sessions/web`;
    const sent = request(url, { method, ca, agent: false, headers: { origin, ...headers } });
    const [response] = await once(sent.end(body && JSON.stringify(body)), "response");
    const answer = await text(response);
    if (response.statusCode >= 300) throw new Error(answer);
    return { cookie: response.headers["set-cookie"]?.[0].split(";")[0], answer };
  };
}

function loggedIn(cluster: Cluster, { cookie, answer }: { cookie: string; answer: string }) {
  const ca = [...cluster.api.endpoint.cas];
  const origin = `https://${cluster.proxy}`;
  const call = callerOf(cluster);
  const socketFor = (headers: object = {}, site = "-current-") =>
    new WebSocket(`wss://${cluster.proxy}/v1/webapi/sites/${site}/databases/term`, {
      ca,
      headers: { cookie, origin, ...headers },
    });

  return {
    socketFor,
    /** The same login, at another server of the cluster. */
    at: (other: Cluster) => loggedIn(other, { cookie, answer }),
    logOut: () => call("DELETE", { cookie, "x-csrf-token": JSON.parse(answer).csrf_token }),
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
