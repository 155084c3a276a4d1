// Picks the version that runs a command, from a first look at the command line.
import { parseArgs } from "node:util";
import { identityFileCredentials } from "../../client/credentials.js";
import type { Endpoint } from "../../client/dial.js";
import { Profile } from "../../client/profile.js";
import { findAt } from "../../client/updates/cluster-source.js";
import { programOf } from "../../client/updates/tools.js";
import { PosternError } from "../../common/errors.js";
import { VERSION } from "../../common/package.js";
import type { Command } from "../lib/command.js";
import { fetchRelease, pinnedVersion, sourceFor } from "./fetch.js";
import { chosenRelease, followIfEnabled } from "./follow.js";

/** They are about this installation, or need the server's code, which a release lacks. */
const NEVER_HANDED_OVER = ["update", "start", "demo", "configure", "restore"];

type Glance = Partial<Record<"command" | "proxy" | "identity" | "dataDir", string>>;

/** The path of the release that is to run this, or undefined for the installed program. */
export async function releaseFor(program: Command, args: string[]): Promise<string | undefined> {
  const glance = glanceAt(args);
  if (NEVER_HANDED_OVER.includes(glance.command ?? "")) return undefined;
  const pinned = pinnedVersion();
  // A login settles which cluster it is for, and then sees to the version itself.
  if (glance.command === "login" && knowsAllFlags(program, args)) return undefined;
  if (glance.dataDir !== undefined || pinned === VERSION) return undefined;
  if (pinned !== undefined) return programOf(pinned).catch(() => fetchPinned(pinned, glance));
  if (glance.identity !== undefined) return undefined;
  // The command itself reports a bad address or a damaged profile.
  const profile = await Profile.select(glance.proxy).catch(() => undefined);
  if (profile === undefined) return undefined;
  if (glance.command === "login") await followIfReachable(profile);
  return chosenRelease(profile);
}

/** For a login with a flag that only a release knows. The login itself reports any failure. */
async function followIfReachable(profile: Profile): Promise<void> {
  const endpoint = await profile.endpoint().catch(() => undefined);
  if (endpoint === undefined) return;
  const found = await findAt(endpoint).catch(() => undefined);
  if (found !== undefined) await followIfEnabled(profile, { endpoint, offer: found.auto_update });
}

async function fetchPinned(version: string, glance: Glance): Promise<string> {
  const source = await sourceFor(async () => {
    const endpoint = await endpointOf(glance, version);
    return { endpoint, offer: (await findAt(endpoint)).auto_update };
  });
  return fetchRelease(version, source);
}

async function endpointOf({ identity, proxy }: Glance, version: string): Promise<Endpoint> {
  if (identity !== undefined) return identityFileCredentials(identity, proxy)();
  const profile = await Profile.select(proxy);
  const trust = await profile?.trust();
  if (profile && trust) return { address: profile.address, cas: trust.cas };
  throw new PosternError(
    "not_found",
    `POSTERN_TOOLS_VERSION asks for ${version}, and no cluster is known to fetch it from`,
    "Run `postern login --proxy HOST:PORT`, or name a mirror in POSTERN_TOOLS_BASE_URL.",
  );
}

function glanceAt(args: string[]): Glance {
  const text = { type: "string" } as const;
  const { values, positionals } = parseArgs({
    args,
    strict: false,
    options: { proxy: text, identity: { ...text, short: "i" }, "data-dir": text },
  });
  const [proxy, identity, dataDir] = [values.proxy, values.identity, values["data-dir"]].map(
    (value) => (typeof value === "string" ? value : undefined),
  );
  const isRemote = proxy !== undefined || identity !== undefined;
  return {
    command: positionals[0],
    proxy: proxy ?? (process.env.POSTERN_PROXY || undefined),
    identity,
    dataDir: isRemote ? undefined : (dataDir ?? (process.env.POSTERN_DATA_DIR || undefined)),
  };
}

function knowsAllFlags(program: Command, args: string[]): boolean {
  const login = program.commands.find((command) => command.name() === "login");
  const known = login?.options.map(({ long }) => long) ?? [];
  return args.every((arg) => !arg.startsWith("--") || known.includes(arg.split("=")[0]));
}
