import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { formatAddress, type Address } from "../common/address.js";
import { PosternError } from "../common/errors.js";
import { parseProxyAddress, type Endpoint } from "./dial.js";
import { readRecord } from "./records.js";

/** What is known of one proxy: the CAs that the user trusts for it, and their login there. */
export class Profile {
  readonly address: Address;
  readonly folder: string;

  constructor(address: Address) {
    this.address = address;
    this.folder = join(homeFolder(), "clusters", encodeURIComponent(formatAddress(address)));
  }

  /** The profile of the given proxy, or else of the last login. */
  static async select(proxy: string | undefined): Promise<Profile | undefined> {
    const current = join(homeFolder(), "current.json");
    const chosen = proxy ?? (await readRecord<{ proxy: string }>(current, ["proxy"]))?.proxy;
    return chosen === undefined ? undefined : new Profile(parseProxyAddress(chosen));
  }

  async endpoint(): Promise<Endpoint> {
    const trust = await readRecord<{ cas: string[] }>(join(this.folder, "trust.json"), ["cas"]);
    const login = await readRecord<{ key: string; cert: string }>(join(this.folder, "login.json"), [
      "key",
      "cert",
    ]);
    if (trust === undefined || login === undefined) throw notLoggedIn();
    return { address: this.address, cas: trust.cas, key: login.key, cert: login.cert };
  }
}

export function notLoggedIn(): PosternError {
  return new PosternError(
    "not_authenticated",
    "you are not logged in",
    "Run `postern login --proxy HOST:PORT`.",
  );
}

function homeFolder(): string {
  return resolve(process.env.POSTERN_HOME || join(homedir(), ".postern"));
}
