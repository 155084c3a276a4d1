import type { ApiClient } from "../../client/api-client.js";
import { readCaFile } from "../../client/first-contact.js";
import { notLoggedIn } from "../../client/profile.js";
import { PosternError } from "../../common/errors.js";
import { parseVersion } from "../../common/version.js";
import type { AutoUpdate } from "../../contract/updates.js";
import type { ResourceOf } from "../../resources/kinds.js";
import type { Command } from "../lib/command.js";
import { connectApi, connectionFlags, dataDirOf, profileOf } from "../lib/connect.js";
import type { Format } from "../lib/flags.js";
import { note, print, printAs, printFields, printTable, warn } from "../lib/output.js";
import { findAt } from "./fetch.js";

export type Audience = "tools" | "agents";
type Mode = "enabled" | "disabled";

export interface TargetFlags {
  clear?: boolean;
  /** For agents alone. */
  channel?: string;
  force?: boolean;
}

const NAMES = { tools: "client tools", agents: "agent" };

export async function setMode(audience: Audience, mode: Mode, command: Command): Promise<void> {
  await edit(await connectApi(command), "autoupdate_config", ({ spec }) => {
    spec[audience].mode = mode;
  });
  print(`${NAMES[audience]} auto update mode has been changed`);
}

export async function setTarget(
  written: string | undefined,
  { clear = false, channel, force }: TargetFlags,
  command: Command,
): Promise<void> {
  const version = written === undefined ? undefined : parseVersion(written);
  if (clear === (version !== undefined)) {
    throw new PosternError("usage", "give either a version or --clear", "See --help.");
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

export async function status(
  audience: Audience,
  { format, caFile }: { format: Format; caFile?: string },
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
