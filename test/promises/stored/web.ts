// A browser's requests. A sample's server lives in the past, so its certificate is not checked.
import { once } from "node:events";
import { request } from "node:https";
import { text } from "node:stream/consumers";
import { WebSocket } from "ws";

export const SESSION = "/v1/webapi/sessions/web";

interface Sent {
  cookie?: string;
  headers?: Record<string, string>;
  body?: object;
  form?: Record<string, string>;
}

export async function call(port: number, route: string, { body, form, ...sent }: Sent = {}) {
  const [method, path] = route.split(" ");
  const origin = `https://127.0.0.1:${port}`;
  const headers = {
    origin,
    cookie: sent.cookie ?? "",
    ...(body && { "content-type": "application/json" }),
    ...(form && { "content-type": "application/x-www-form-urlencoded" }),
    ...sent.headers,
  };
  const content = form ? String(new URLSearchParams(form)) : JSON.stringify(body);
  const options = { method, headers, agent: false, rejectUnauthorized: false };
  const [response] = await once(request(origin + path, options).end(content), "response");
  const page = await text(response);
  return {
    status: response.statusCode,
    location: response.headers.location,
    cookie: response.headers["set-cookie"]?.[0].split(";")[0],
    answer: response.headers["content-type"]?.includes("json") ? JSON.parse(page) : page,
  };
}

/** Logs in to the web app, and lets the security key answer if one is asked for. */
export async function logIn(port: number, user: string, pass: string, key?) {
  const body = { user, pass };
  const first = await call(port, `POST ${SESSION}`, { body });
  if (key === undefined) return first;
  const { mfa } = first.answer.error;
  const given = { challenge: mfa.challenge, ...key.answer(mfa) };
  const { proof } = (await call(port, "POST /v1/mfa/answers", { body: given })).answer;
  return call(port, `POST ${SESSION}`, { body, headers: { "x-mfa-proof": proof } });
}

/** Presses keys at the first prompt of the web shell on `far`, and leaves after one result. */
export async function typeInShell(port: number, cookie: string, keys: string) {
  const url = `wss://127.0.0.1:${port}/v1/webapi/sites/-current-/databases/term`;
  const headers = { cookie, origin: `https://127.0.0.1:${port}` };
  const socket = new WebSocket(url, { headers, rejectUnauthorized: false });
  const steps = [
    ["postgres=#", keys],
    ["(1 row)", "\\q\r"],
  ];
  let shown = "";
  socket.on("message", (data) => {
    shown += data;
    if (steps.length > 0 && shown.includes(steps[0][0])) socket.send(Buffer.from(steps.shift()[1]));
  });
  await once(socket, "open");
  socket.send(JSON.stringify({ db_resource_id: "far", db_name: "postgres", db_user: "postgres" }));
  await once(socket, "close");
  return shown;
}
