import { parseVersion } from "../../common/version.js";
import {
  checked,
  choice,
  dictionary,
  filledText,
  flag,
  object,
  optional,
  rewritten,
  unenforced,
} from "../schema/fields.js";
import { settingSchema } from "./envelope.js";
import { parseMirror } from "./mirror.js";

export const DEFAULT_CHANNEL = "stable";

const mode = choice(["enabled", "disabled"], {
  aliases: { suspended: "disabled" },
  default: "disabled",
});
const version = rewritten((written) => (written.trim() === "" ? undefined : parseVersion(written)));

export const mirror = checked(filledText(), (value) => void parseMirror(value));

const configSpec = object({
  tools: object({ mode, base_url: optional(mirror) }, { default: {} }),
  agents: object(
    {
      mode,
      strategy: unenforced("rollout strategies; use channels"),
      schedules: unenforced("schedules; give each agent an update.maintenance_window"),
    },
    { default: {} },
  ),
});

const channel = object({ target_version: version, allow_downgrade: optional(flag()) });

const versionSpec = object({
  tools: object({ target_version: optional(version) }, { default: {} }),
  agents: object({ channels: optional(dictionary(channel)) }, { default: {} }),
});

export const autoupdateConfigSchema = settingSchema("autoupdate_config", "v1", configSpec);
export const autoupdateVersionSchema = settingSchema("autoupdate_version", "v1", versionSpec);
