import { join } from "node:path";
import { ApiClient } from "../client/api-client.js";
import { profileCredentials } from "../client/credentials.js";
import { DatabaseDialer } from "../client/database-dialer.js";
import { logIn } from "../client/login.js";
import { CAN_CHECK_OWNER, requireOwnProcess } from "../client/peer-owner.js";
import { Profile } from "../client/profile.js";
import { listenOnLoopback, type LocalTunnel } from "../client/tunnel/listen.js";
import { DATABASE } from "./company.js";

const STAFF = {
  alice: { roles: ["sales-analyst"], port: 15432 },
  bob: { roles: ["people-team"], port: 15433 },
  carol: { roles: ["platform", "editor", "auditor"], port: 15434 },
} as const;

export interface Person {
  readonly name: keyof typeof STAFF;
  readonly api: ApiClient;
  readonly tunnel: LocalTunnel;
  /** With these variables, the CLI has this person's login. */
  readonly environment: Readonly<Record<string, string>>;
}

/** Adds the user, logs them in as `postern login` would, and opens their tunnel. */
export async function hire(
  name: Person["name"],
  { admin, folder, password }: { admin: ApiClient; folder: string; password: string },
): Promise<Person> {
  const { roles, port } = STAFF[name];
  await admin.call("POST /v1/users", { name, roles: [...roles], password });

  const environment = environmentOf(folder, name);
  Object.assign(process.env, environment);
  const profile = new Profile(admin.endpoint.address);
  await logIn(profile, admin.endpoint.cas, { user: name, password });
  const credentials = profileCredentials(profile);

  const options = {
    dialer: new DatabaseDialer(credentials, { service: DATABASE }),
    checkPeer: CAN_CHECK_OWNER ? requireOwnProcess : undefined,
  };
  return {
    name,
    api: new ApiClient(await credentials()),
    environment,
    tunnel: await listenOnLoopback(port, options).catch(() => listenOnLoopback(0, options)),
  };
}

/** The variables that keep a client's files in the demo's folder, and out of the real home. */
export function environmentOf(folder: string, name: string): Record<string, string> {
  const home = join(folder, "homes", name);
  return {
    POSTERN_HOME: home,
    PGSERVICEFILE: join(home, "pg_service.conf"),
    POSTERN_DATA_DIR: "",
    POSTERN_PROXY: "",
  };
}
