import { randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ApiClient } from "../client/api-client.js";
import { SECOND } from "../common/duration.js";
import { codeOf } from "../common/errors.js";
import { createLogger } from "../common/logger.js";
import { DEFAULT_PORT } from "../config/schema.js";
import type { RequestSummary } from "../contract/requests.js";
import { adminIdentityPath, readIdentityFile } from "../pki/identity-file.js";
import { startServer, type RunningServer } from "../server/start.js";
import { Teardown } from "../server/teardown.js";
import { foundCompany, startDatabase } from "./company.js";
import { environmentOf, hire, type Person } from "./people.js";
import { makeScratchFolder } from "./scratch-folder.js";
import { visit, type Visit } from "./tour.js";

const CONFIG = "version: v3\nauth_service:\n  cluster_name: larkspur-demo\n";
const REQUEST = { roles: ["sales-editor"], reason: "Order 1200 was entered twice" };

export interface Demo {
  readonly folder: string;
  readonly people: Readonly<Record<Person["name"], Person>>;
  /** Everyone's. */
  readonly password: string;
  readonly admin: Pick<Person, "api" | "environment">;
  /** Logs carol in to the web app. */
  readonly link: string;
  readonly visits: readonly Visit[];
  /** alice's, which waits for a review. */
  readonly request: RequestSummary;
  stop(): Promise<void>;
}

/** A whole cluster in a temporary folder, set up through the API that administrators use. */
export async function startDemo(): Promise<Demo> {
  const teardown = new Teardown();
  try {
    return await start(teardown);
  } catch (error) {
    await teardown.run().catch(() => undefined);
    throw error;
  }
}

async function start(teardown: Teardown): Promise<Demo> {
  const scratch = await makeScratchFolder(tmpdir(), "postern-demo-");
  teardown.add(() => scratch.remove());
  const folder = scratch.path;
  // The server closes its accounts in the database as it stops, so the database stops after it.
  const afterServer = new Teardown();
  teardown.add(() => afterServer.run());

  const server = await listen(folder);
  teardown.add(() => server.stop(SECOND));
  const credentials = await readIdentityFile(adminIdentityPath(server.dataDir));
  const admin = new ApiClient({ ...credentials, address: server.address });

  const postgres = await startDatabase(admin);
  afterServer.add(() => postgres.stop());
  await foundCompany(admin, postgres);

  const password = randomBytes(8).toString("hex");
  const hired = async (name: Person["name"]): Promise<Person> => {
    const person = await hire(name, { admin, folder, password });
    afterServer.add(() => person.tunnel.close());
    return person;
  };
  const people = {
    alice: await hired("alice"),
    bob: await hired("bob"),
    carol: await hired("carol"),
  };

  return {
    folder,
    people,
    password,
    admin: {
      api: admin,
      environment: { ...environmentOf(folder, "admin"), POSTERN_DATA_DIR: server.dataDir },
    },
    link: server.loginLink("carol"),
    visits: [await visit(people.alice, postgres), await visit(people.bob, postgres)],
    request: await people.alice.api.call("POST /v1/requests", REQUEST),
    stop: () => teardown.run(),
  };
}

async function listen(folder: string): Promise<RunningServer> {
  const configFile = join(folder, "postern.yaml");
  await writeFile(configFile, CONFIG);
  const logger = createLogger("error");
  const on = (port: number): Promise<RunningServer> =>
    startServer({
      dataDir: join(folder, "data"),
      listen: `127.0.0.1:${port}`,
      configFile,
      logger,
      demo: true,
    });
  return on(DEFAULT_PORT).catch((error: unknown) => {
    if (codeOf(error) !== "conflict") throw error;
    return on(0);
  });
}
