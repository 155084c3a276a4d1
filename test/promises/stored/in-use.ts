// What surrounds the sample `in-use`, both when it is made and when it is opened.
import { text } from "node:stream/consumers";
import { CLI, outputOf, shellInTerminal } from "../../support/cli.js";
import { serve } from "../../support/sso/visitor.js";

export const ACS = "/v1/webapi/saml/acs/corp";
/** Later than any installed version, so that no client or agent sets it aside. */
export const LATER_RELEASE = "999.0.0";

/** An audit sink, and the part of a config file that names it. */
export async function startCollector() {
  let isUp = true;
  const received: string[] = [];
  const { url, stop } = await serve(async (request, response) => {
    const lines = (await text(request)).trim().split("\n");
    if (isUp) received.push(...lines.map((line) => JSON.parse(line).uid));
    response.writeHead(isUp ? 204 : 503).end();
  });
  const sinks = [{ name: "collector", type: "http", url }];
  const config = { auth_service: { audit_config: { sinks } } };
  return { config, received, stop, goDown: () => void (isUp = false) };
}

/** Presses keys in the built-in shell on `far`, and gives all that it showed up to one result. */
export async function typeInTerminal(env: Record<string, string>, keys: string): Promise<string> {
  const withoutPsql =
    'PATH=/nonexistent exec "$NODE" "$CLI" db connect far -u postgres -n postgres';
  const shell = shellInTerminal(withoutPsql, { env: { ...env, NODE: process.execPath, CLI } });
  await shell.waitFor(/postgres=#/);
  shell.type(keys);
  await shell.waitFor(/\(1 row\)/);
  shell.type("\\q\r");
  return outputOf(shell.finished);
}
