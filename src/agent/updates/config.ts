import type { Static, TString } from "@sinclair/typebox";
import { parseDuration } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import type { ConfigReader } from "../../config/config-reader.js";
import { DEFAULT_CHANNEL, mirror } from "../../resources/kinds/autoupdate.js";
import {
  checked,
  duration,
  filledText,
  flag,
  list,
  object,
  optional,
} from "../../resources/schema/fields.js";
import { installedKeys, readKeyFile } from "../../updates/keys.js";
import { windowSection, type MaintenanceWindow } from "../../updates/window.js";

function boundedDuration(usual: string, least: string, most: string): TString {
  return checked(duration({ default: usual }), (value, report) => {
    const time = parseDuration(value);
    if (time >= parseDuration(least) && time <= parseDuration(most)) return;
    report([], "is out of range", `Give a time from ${least} to ${most}.`);
  });
}

export const updateSection = object(
  {
    channel: filledText({ default: DEFAULT_CHANNEL }),
    check_interval: boundedDuration("10m", "1s", "7d"),
    auto_apply: flag({ default: true }),
    maintenance_window: optional(windowSection),
    trusted_keys: list(filledText(), { default: [], maxItems: 100 }),
    base_url: optional(mirror),
    health_timeout: boundedDuration("1m", "1s", "1h"),
    drain_timeout: boundedDuration("24d", "1s", "24d"),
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
