import type { ApiClient } from "../../client/api-client.js";
import { readCaFile } from "../../client/first-contact.js";
import { notLoggedIn } from "../../client/profile.js";
import { findAt } from "../../client/updates/cluster-source.js";
import { PosternError } from "../../common/errors.js";
import { parseVersion } from "../../common/version.js";
import type { AutoUpdate } from "../../contract/updates.js";
import type { ResourceOf } from "../../resources/kinds.js";
import type { Command } from "../lib/command.js";
import { connectApi, connectionFlags, dataDirOf, profileOf } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { note, print, printAs, printFields, printTable, warn, type Format } from "../lib/output.js";

type Audience = "tools" | "agents";
type Mode = "enabled" | "disabled";

interface TargetFlags {
  clear?: boolean;
  /** For agents alone. */
  channel?: string;
  force?: boolean;
}

interface StatusFlags {
  format: Format;
  caFile?: string;
}

const NAMES = { tools: "client tools", agents: "agent" };

export function addAutoupdate(program: Command): void {
  const autoupdate = program
    .command("autoupdate")
    .description("keep clients and agents up to date");
  addAudience(
    autoupdate.command("client-tools").description("updates of clients, at login"),
    "tools",
  );
  addAudience(autoupdate.command("agents").description("updates of agents"), "agents");
}

function addAudience(group: Command, audience: Audience): void {
  const prefix = `postern autoupdate ${group.name()}`;
  for (const verb of ["enable", "disable"] as const) {
    group
      .command(verb)
      .description(`${verb} automatic updates`)
      .examples(`${prefix} ${verb}`)
      .apiAction(async (api) => {
        await edit(api, "autoupdate_config", ({ spec }) => {
          spec[audience].mode = `${verb}d`;
        });
        print(`${NAMES[audience]} auto update mode has been changed`);
      });
  }
  const target = group
    .command("target")
    .description("set the version to run")
    .argument("[version]", "X.Y.Z")
    .option("--clear", "remove the target; the default is the server's version")
    .examples(`${prefix} target 1.2.0`, `${prefix} target --clear`)
    .action(setTarget);
  if (audience === "agents") {
    target
      .option("--channel <name>", "the channel that it is for", "stable")
      .option("--force", "also for agents that run a newer version");
  }
  group
    .command("status")
    .description("show the mode and the target; needs no login")
    .option("--ca-file <file>", "the CA of a proxy that you have never logged in to")
    .formats()
    .examples(`${prefix} status --format json`)
    .action((flags: StatusFlags, command: Command) => status(audience, flags, command));
}

async function setTarget(
  written: string | undefined,
  { clear = false, channel, force }: TargetFlags,
  command: Command,
): Promise<void> {
  const version = written === undefined ? undefined : parseVersion(written);
  if (clear === (version !== undefined)) {
    throw usageError("give either a version or --clear", "See --help.");
  }
  const api = await connectApi(command);
  await edit(api, "autoupdate_version", ({ spec }) => {
    if (channel === undefined) {
      spec.tools.target_version = version;
      return;
    }
    const others = Object.entries(spec.agents.channels ?? {}).filter(([name]) => name !== channel);
    const target = version && { [channel]: { target_version: version, allow_downgrade: force } };
    spec.agents.channels = { ...Object.fromEntries(others), ...target };
  });
  const audience = channel === undefined ? "tools" : "agents";
  print(`${NAMES[audience]} auto update target version has been ${clear ? "cleared" : "set"}`);
  if (version !== undefined) await pointOutGaps(api, audience, version);
}

async function status(
  audience: Audience,
  { format, caFile }: StatusFlags,
  command: Command,
): Promise<void> {
  const offer = await offerOf(command, caFile);
  const mode = modeOf(offer, audience);
  if (audience === "tools") {
    return printAs(format, { mode, target_version: offer.tools_version }, () =>
      printFields([
        ["Mode", mode],
        ["Target version", offer.tools_version],
        ["Mirror", offer.tools_base_url],
      ]),
    );
  }
  const rows = Object.entries(offer.agent_channels).map(([name, channel]) => [
    name,
    mode,
    channel.target_version,
    channel.allow_downgrade ? "forced" : "no",
  ]);
  await printAs(format, { mode, channels: offer.agent_channels }, () =>
    printTable(["Channel", "Mode", "Target version", "Downgrade"], rows),
  );
}

/** Needs no login, only a CA to trust. */
async function offerOf(command: Command, caFile: string | undefined): Promise<AutoUpdate> {
  if (dataDirOf(command) !== undefined || connectionFlags(command).identity !== undefined) {
    return (await findAt((await connectApi(command)).endpoint)).auto_update;
  }
  const profile = await profileOf(command);
  const cas = caFile === undefined ? (await profile.trust())?.cas : await readCaFile(caFile);
  if (cas !== undefined) return (await findAt({ address: profile.address, cas })).auto_update;
  const message = `the CA of ${profile.proxy} is not known`;
  throw new PosternError(
    "untrusted_server",
    message,
    `${notLoggedIn(profile).hint} Or give --ca-file.`,
  );
}

function modeOf(offer: AutoUpdate, audience: Audience): Mode {
  const isOn = audience === "tools" ? offer.tools_auto_update : offer.agent_auto_update;
  return isOn ? "enabled" : "disabled";
}

async function pointOutGaps(api: ApiClient, audience: Audience, version: string): Promise<void> {
  // Whoever may set a target need not be allowed to list releases.
  const list = await api.call("GET /v1/releases").catch(() => undefined);
  if (list?.releases.every((release) => release.version !== version)) {
    warn(
      `the cluster has no release ${version}. Unless a mirror has it, run \`postern releases add\`.`,
    );
  }
  if (modeOf((await findAt(api.endpoint)).auto_update, audience) === "enabled") return;
  const word = audience === "tools" ? "client-tools" : "agents";
  note(`Automatic updates are off. To switch them on: postern autoupdate ${word} enable`);
}

async function edit<Kind extends "autoupdate_config" | "autoupdate_version">(
  api: ApiClient,
  kind: Kind,
  change: (resource: ResourceOf<Kind>) => void,
): Promise<void> {
  const name = kind.replace("_", "-");
  const { resource } = await api.call("GET /v1/resources/:kind/:name", { kind, name });
  change(resource as ResourceOf<Kind>);
  await api.call("POST /v1/resources", {
    files: [{ name: kind, content: JSON.stringify(resource) }],
    editing: { kind, name, revision: resource.metadata.revision },
  });
}
