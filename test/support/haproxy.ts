import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { packagePath } from "../../src/common/package.js";
import { Running } from "./cli.js";
import { programPath } from "./programs.js";

/** HAProxy with the shipped config, on loopback in front of two ports. The caller stops it. */
export async function startHaproxy(folder: string, port: number, servers: number[]) {
  const config = (await readFile(packagePath("docker/compose/haproxy.cfg"), "utf8"))
    .replace(/resolvers docker\n.*\n| resolvers docker/g, "")
    .replace("maxconn 4096", "maxconn 256")
    .replace("bind :3080", `bind 127.0.0.1:${port}`)
    .replace(/server-(\d):3080/g, (_, number) => `127.0.0.1:${servers[number - 1]}`);
  const file = join(folder, "haproxy.cfg");
  await writeFile(file, config);
  const haproxy = new Running(programPath("haproxy"), ["-db", "-f", file]);
  process.once("exit", () => haproxy.child.kill());
  await haproxy.until("HAProxy to pass a request on", () =>
    fetch(`http://127.0.0.1:${port}/readyz`).then(
      ({ ok }) => ok || undefined,
      () => undefined,
    ),
  );
  return haproxy;
}
