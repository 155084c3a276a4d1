import type { Static, TString } from "@sinclair/typebox";
import { parseDuration } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import type { ConfigReader } from "../config/config-reader.js";
import { DEFAULT_CHANNEL, mirror } from "../resources/kinds/autoupdate.js";
import {
  checked,
  described,
  duration,
  filledText,
  flag,
  list,
  object,
  optional,
} from "../resources/schema/fields.js";
import { installedKeys, readKeyFile } from "../updates/keys.js";
import { windowSection, type MaintenanceWindow } from "../updates/window.js";

function boundedDuration(usual: string, least: string, most: string): TString {
  return checked(duration({ default: usual }), (value, report) => {
    const time = parseDuration(value);
    if (time >= parseDuration(least) && time <= parseDuration(most)) return;
    report([], "is out of range", `Give a time from ${least} to ${most}.`);
  });
}

export const updateSection = object(
  {
    channel: described(filledText({ default: DEFAULT_CHANNEL }), "As in `autoupdate_version`"),
    check_interval: described(boundedDuration("10m", "1s", "7d"), "From 1s to 7d"),
    auto_apply: described(flag({ default: true }), "`false` only logs that there is an update"),
    maintenance_window: optional(windowSection, "When it may change versions", "at any time"),
    trusted_keys: described(
      list(filledText(), { default: [], maxItems: 100 }),
      "Files with release keys, in place of those pinned at installation",
    ),
    base_url: optional(mirror, "A mirror of the releases"),
    health_timeout: described(boundedDuration("1m", "1s", "1h"), "To start a release: 1s to 1h"),
    drain_timeout: described(
      boundedDuration("24d", "1s", "24d"),
      "When the old version cuts its sessions: 1s to 24d",
    ),
  },
  { default: {} },
);

export interface UpdateConfig {
  readonly channel: string;
  readonly checkInterval: number;
  readonly autoApply: boolean;
  readonly window: MaintenanceWindow | undefined;
  readonly keys: readonly string[];
  readonly mirror: string | undefined;
  readonly healthTimeout: number;
  readonly drainTimeout: number;
}

export async function readUpdate(
  reader: ConfigReader,
  section: Static<typeof updateSection>,
): Promise<UpdateConfig> {
  const named = section.trusted_keys.map((path, index) =>
    readKeyFile(reader.resolve(path)).catch((error: unknown) => {
      if (!(error instanceof PosternError)) throw error;
      throw reader.problem(["update", "trusted_keys", index], error.message, error.hint);
    }),
  );
  return {
    channel: section.channel,
    checkInterval: parseDuration(section.check_interval),
    autoApply: section.auto_apply,
    window: section.maintenance_window,
    // In place of the installed keys, so that one of those can be retired without a new package.
    keys: named.length > 0 ? (await Promise.all(named)).flat() : await installedKeys(),
    mirror: section.base_url,
    healthTimeout: parseDuration(section.health_timeout),
    drainTimeout: parseDuration(section.drain_timeout),
  };
}
