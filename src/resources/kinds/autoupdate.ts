import { parseVersion } from "../../common/version.js";
import {
  checked,
  choice,
  described,
  dictionary,
  filledText,
  flag,
  object,
  optional,
  rewritten,
  unenforced,
} from "../schema/fields.js";
import { declareSetting } from "./envelope.js";
import { parseMirror } from "./mirror.js";

export const DEFAULT_CHANNEL = "stable";

const mode = described(
  choice(["enabled", "disabled"], { aliases: { suspended: "disabled" }, default: "disabled" }),
  "While `disabled`, each machine keeps the version that it has",
);
const version = rewritten((written) => (written.trim() === "" ? undefined : parseVersion(written)));

export const mirror = checked(filledText(), parseMirror);

const configSpec = object({
  tools: described(
    object(
      { mode, base_url: optional(mirror, "A mirror of the releases", "the server") },
      { default: {} },
    ),
    "For clients",
  ),
  agents: described(
    object(
      {
        mode,
        strategy: unenforced("rollout strategies; use channels"),
        schedules: unenforced("schedules; give each agent an update.maintenance_window"),
      },
      { default: {} },
    ),
    "For agents",
  ),
});

const channel = object({
  target_version: described(version, "The version for this channel"),
  allow_downgrade: optional(flag(), "Let agents go to an older version"),
});

const versionSpec = object({
  tools: described(
    object(
      { target_version: optional(version, "The version for clients", "the server's") },
      { default: {} },
    ),
    "For clients",
  ),
  agents: described(
    object(
      {
        channels: optional(
          dictionary(channel),
          "By name. An agent follows its `update.channel`; `stable` is by default the server's version",
        ),
      },
      { default: {} },
    ),
    "For agents",
  ),
});

export const autoupdateConfigKind = declareSetting({
  kind: "autoupdate_config",
  versions: ["v1"],
  summary: "Whether clients and agents update themselves.",
  example: { spec: { tools: { mode: "enabled" }, agents: { mode: "enabled" } } },
  spec: configSpec,
});

export const autoupdateVersionKind = declareSetting({
  kind: "autoupdate_version",
  versions: ["v1"],
  summary: "The versions that clients and agents update to.",
  example: { spec: { agents: { channels: { stable: { target_version: "0.1.1" } } } } },
  spec: versionSpec,
});
