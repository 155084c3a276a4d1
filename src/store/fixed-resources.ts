import { execFile } from "node:child_process";
import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { DAY, parseDuration, SECOND } from "../common/duration.js";
import { codeOf } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import type { ConfiguredDatabase } from "../config/databases.js";
import type { Config } from "../config/load.js";
import type { DynamicLabel } from "../config/schema.js";
import type { Database, Resource } from "../resources/kinds.js";

type Fixing = Pick<Config, "settings" | "databases">;

const COMMAND_TIMEOUT = 10 * SECOND;
const MAX_OUTPUT_BYTES = 4096;
const COMMANDS_AT_ONCE = 16;

/** The resources that one reading of the config file fixes, with dynamic labels kept current. */
export class FixedResources {
  private readonly values = new Map<DynamicLabel, string>();
  private readonly failing = new Set<DynamicLabel>();
  private readonly stopped = new AbortController();

  private constructor(
    private readonly config: Fixing,
    private readonly logger: Logger,
  ) {}

  /** Runs each label's command once. One that fails now keeps its value from `earlier`. */
  static async read(
    config: Fixing,
    logger: Logger,
    earlier?: FixedResources,
  ): Promise<FixedResources> {
    const fixed = new FixedResources(config, logger);
    setMaxListeners(0, fixed.stopped.signal);
    const known = new Map(
      earlier?.labels().map((each) => [JSON.stringify(each), earlier.values.get(each[1])]),
    );
    const due = fixed.labels().values();
    const work = async (): Promise<void> => {
      for (const [database, label] of due) {
        const value = known.get(JSON.stringify([database, label]));
        if (value !== undefined) fixed.values.set(label, value);
        await fixed.refresh(database, label);
      }
    };
    await Promise.all(Array.from({ length: COMMANDS_AT_ONCE }, work));
    return fixed;
  }

  list(): Resource[] {
    return [...this.config.settings, ...this.config.databases.flatMap((db) => this.labelled(db))];
  }

  /** Runs each command again every period, until `stop`. */
  follow(onChange: (resources: Resource[]) => void): void {
    for (const [database, label] of this.labels()) {
      const period = Math.min(parseDuration(label.period), DAY);
      const { signal } = this.stopped;
      const loop = async (): Promise<void> => {
        while (true) {
          await sleep(period, undefined, { signal, ref: false });
          const hasChanged = await this.refresh(database, label);
          if (hasChanged && !signal.aborted) onChange(this.list());
        }
      };
      loop().catch((error: unknown) => {
        if (!signal.aborted) this.logger.error({ err: error }, "a dynamic label stopped");
      });
    }
  }

  stop(): void {
    this.stopped.abort();
  }

  private labels(): [database: string, label: DynamicLabel][] {
    return this.config.databases.flatMap(({ resource, dynamicLabels }) =>
      dynamicLabels.map((label): [string, DynamicLabel] => [resource.metadata.name, label]),
    );
  }

  /** A deny rule may rest on a label, so a database is held back until all of its have a value. */
  private labelled({ resource, dynamicLabels }: ConfiguredDatabase): Database[] {
    if (dynamicLabels.length === 0) return [resource];
    if (!dynamicLabels.every((label) => this.values.has(label))) return [];
    const dynamic = dynamicLabels.map(
      (label) => [label.name, this.values.get(label) ?? ""] as const,
    );
    const labels = { ...resource.metadata.labels, ...Object.fromEntries(dynamic) };
    return [{ ...resource, metadata: { ...resource.metadata, labels } }];
  }

  private async refresh(database: string, label: DynamicLabel): Promise<boolean> {
    const [program = "", ...args] = label.command;
    const before = this.values.get(label);
    try {
      const { stdout } = await promisify(execFile)(program, args, {
        timeout: COMMAND_TIMEOUT,
        killSignal: "SIGKILL",
        maxBuffer: MAX_OUTPUT_BYTES,
        signal: this.stopped.signal,
      });
      this.values.set(label, stdout.trim());
      this.failing.delete(label);
    } catch (error) {
      if (this.failing.has(label) || this.stopped.signal.aborted) return false;
      this.failing.add(label);
      // The error's message holds the command's arguments and output, where a secret may be.
      const cause = codeOf(error) ?? "it did not exit with status 0 within 10 s";
      const effect =
        before === undefined ? "the database is not served until it works" : "its last value stays";
      this.logger.warn(
        { database, label: label.name, cause },
        `a label's command failed; ${effect}`,
      );
    }
    return this.values.get(label) !== before;
  }
}
