import { mkdir, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { formatAddress, type Address } from "../common/address.js";
import { PosternError } from "../common/errors.js";
import { ensurePrivateFolder, writePrivateFile } from "../common/private-files.js";
import { joinPem } from "../pki/pem.js";
import { parseProxyAddress, type Endpoint } from "./dial.js";
import { ignoreDamage, readRecord, subfolders, writeRecord } from "./records.js";

/** It outlives a logout, so that the user is asked about a CA once. */
export interface Trust {
  readonly proxy: string;
  readonly cas: readonly string[];
  /** When the proxy last confirmed the list. */
  readonly checked: string;
  readonly lastUser?: string;
}

export interface Login {
  readonly user: string;
  readonly cluster: string;
  readonly roles: readonly string[];
  readonly accessRequests: readonly string[];
  readonly expires: string;
  readonly key: string;
  readonly cert: string;
}

/** The files that the client keeps for one proxy. */
export class Profile {
  /** HOST:PORT. */
  readonly proxy: string;
  readonly folder: string;
  /** The trusted CAs in PEM, for psql and drivers. */
  readonly caFile: string;

  constructor(readonly address: Address) {
    this.proxy = formatAddress(address);
    const name = `${address.host.replaceAll(":", "-")}_${address.port}`;
    this.folder = join(homeFolder(), "clusters", name);
    this.caFile = join(this.folder, "ca.pem");
  }

  /** The profile of the given proxy, or else of the last login. */
  static async select(proxy: string | undefined): Promise<Profile | undefined> {
    const chosen = proxy ?? (await readRecord<{ proxy: string }>(currentFile(), ["proxy"]))?.proxy;
    return chosen === undefined ? undefined : new Profile(parseProxyAddress(chosen));
  }

  static async all(): Promise<Profile[]> {
    const trusts = await Promise.all(
      (await subfolders(join(homeFolder(), "clusters"))).map(readTrust),
    );
    return trusts.flatMap((trust) => (trust ? [new Profile(parseProxyAddress(trust.proxy))] : []));
  }

  async makeCurrent(): Promise<void> {
    await writeRecord(currentFile(), { proxy: this.proxy });
  }

  trust(): Promise<Trust | undefined> {
    return readTrust(this.folder);
  }

  /** The proxy and the CAs that verify it, for what needs no login. */
  async endpoint(): Promise<Endpoint> {
    const trust = await this.trust();
    if (trust === undefined) throw notLoggedIn(this);
    return { address: this.address, cas: trust.cas };
  }

  async saveTrust(cas: readonly string[], user?: string): Promise<void> {
    const lastUser = user ?? (await this.trust())?.lastUser;
    await ensurePrivateFolder(this.folder);
    await writePrivateFile(this.caFile, joinPem(cas));
    const trust: Trust = { proxy: this.proxy, cas, checked: new Date().toISOString(), lastUser };
    await writeRecord(join(this.folder, "trust.json"), trust);
  }

  /** The stored login, which may have expired. */
  login(): Promise<Login | undefined> {
    const keys = ["user", "cluster", "roles", "accessRequests", "expires", "key", "cert"] as const;
    return readRecord<Login>(join(this.folder, "login.json"), keys);
  }

  /** Replaces a damaged login, but not one that a newer release wrote. */
  async saveLogin(login: Login): Promise<void> {
    await this.login().catch(ignoreDamage);
    await writeRecord(join(this.folder, "login.json"), login);
  }

  async removeLogin(): Promise<void> {
    await rm(join(this.folder, "login.json"), { force: true });
  }

  /** Removes all, the trust too. */
  async forget(): Promise<void> {
    await rm(this.folder, { recursive: true, force: true });
    if ((await Profile.select(undefined))?.proxy === this.proxy)
      await rm(currentFile(), { force: true });
  }
}

export function notLoggedIn(profile?: Profile): PosternError {
  return new PosternError(
    "not_authenticated",
    profile ? `you are not logged in to ${profile.proxy}` : "you are not logged in",
    profile
      ? `Run \`postern login --proxy ${profile.proxy}\`.`
      : "Run `postern login --proxy HOST:PORT`. On the server's host, admin commands take --data-dir instead.",
  );
}

function readTrust(folder: string): Promise<Trust | undefined> {
  return readRecord<Trust>(join(folder, "trust.json"), ["proxy", "cas", "checked"]);
}

function currentFile(): string {
  return join(homeFolder(), "current.json");
}

/** Where fetched releases are kept. It exists only while there is one. */
export function toolsFolder(): string {
  return join(homeFolder(), "bin");
}

export function homeFolder(): string {
  return resolve(process.env.POSTERN_HOME || join(homedir(), ".postern"));
}

/** One that exists keeps its mode: POSTERN_HOME may name a folder that others use too. */
export async function ensureHomeFolder(): Promise<void> {
  await mkdir(homeFolder(), { recursive: true, mode: 0o700 });
}
