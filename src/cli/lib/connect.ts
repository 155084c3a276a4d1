import type { Command } from "commander";
import { ApiClient } from "../../client/api-client.js";
import {
  identityFileCredentials,
  profileCredentials,
  type Credentials,
} from "../../client/credentials.js";
import { parseProxyAddress, type Endpoint } from "../../client/dial.js";
import { notLoggedIn, Profile } from "../../client/profile.js";
import { codeOf, PosternError } from "../../common/errors.js";
import { adminIdentityPath, readIdentityFile } from "../../pki/identity-file.js";
import { usageError } from "./failure.js";
import { warn } from "./output.js";

export type ConnectionFlags = Partial<Record<"dataDir" | "identity" | "proxy", string>>;

/** For admin commands: the local administrator where a data folder is named, else the person. */
export async function connectApi(command: Command): Promise<ApiClient> {
  const dataDir = dataDirOf(command);
  if (dataDir === undefined) return connectAsPerson(command);
  return new ApiClient(await localAdministrator(dataDir), warn);
}

/** For commands that only a person can run: `--identity`, or else the login. */
export async function connectAsPerson(command: Command): Promise<ApiClient> {
  const credentials = await credentialsOf(command);
  return new ApiClient(await credentials(), warn);
}

export async function credentialsOf(command: Command): Promise<Credentials> {
  const { identity, proxy } = connectionFlags(command);
  if (identity !== undefined) return identityFileCredentials(identity, proxy);
  return profileCredentials(await profileOf(command));
}

/** For commands that work on the stored login. */
export async function profileOf(command: Command): Promise<Profile> {
  const { identity, proxy } = connectionFlags(command);
  if (identity !== undefined) {
    throw usageError(
      `\`${command.name()}\` works on the stored login, so it does not take --identity`,
      "With an identity file, use `db connect`, `db exec` or `proxy db --tunnel`.",
    );
  }
  const profile = await Profile.select(proxy);
  if (profile === undefined) throw notLoggedIn();
  return profile;
}

async function localAdministrator(dataDir: string): Promise<Endpoint> {
  try {
    const { proxy = "localhost", ...credentials } = await readIdentityFile(
      adminIdentityPath(dataDir),
    );
    // The server may listen on an address that its certificate does not name.
    return { ...credentials, address: parseProxyAddress(proxy), serverName: "localhost" };
  } catch (error) {
    if (codeOf(error) !== "not_found") throw error;
    throw new PosternError(
      "unreachable",
      `no server is running in ${dataDir}`,
      "Run `postern start` there, or unset POSTERN_DATA_DIR to act as the logged-in user.",
    );
  }
}

export function connectionFlags(command: Command): ConnectionFlags {
  const { dataDir, identity, proxy } = command.optsWithGlobals<ConnectionFlags>();
  return { dataDir, identity, proxy: proxy ?? (process.env.POSTERN_PROXY || undefined) };
}

/** The data folder that an admin command acts on. A flag that names another caller beats the variable. */
export function dataDirOf(command: Command): string | undefined {
  const { dataDir, identity, proxy } = command.optsWithGlobals<ConnectionFlags>();
  const remote = identity !== undefined || proxy !== undefined;
  if (dataDir !== undefined && remote) {
    throw usageError(
      "--data-dir cannot be combined with --identity or --proxy",
      "Give --data-dir on the server's host, and the others elsewhere.",
    );
  }
  return remote ? undefined : (dataDir ?? (process.env.POSTERN_DATA_DIR || undefined));
}
