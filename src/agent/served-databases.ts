import { PosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { VERSION } from "../common/package.js";
import type { Report } from "../contract/agent-link.js";
import { compileLabelSelector } from "../policy/labels.js";
import type { Database } from "../resources/kinds.js";
import { originOf, withOrigin } from "../resources/origin.js";
import { FixedResources } from "../store/fixed-resources.js";
import type { AgentConfig } from "./config.js";

/** What one reading of the config file lets the agent serve. */
export class ServedDatabases {
  private readonly own: ReadonlyMap<string, AgentConfig["databases"][number]>;
  private readonly selectors: ReturnType<typeof compileLabelSelector>[];

  private constructor(
    readonly config: AgentConfig,
    readonly labelled: FixedResources,
  ) {
    this.own = new Map(config.databases.map((each) => [each.resource.metadata.name, each]));
    this.selectors = config.selectors.map(compileLabelSelector);
  }

  static async read(
    config: AgentConfig,
    logger: Logger,
    earlier?: ServedDatabases,
  ): Promise<ServedDatabases> {
    const fixed = { settings: [], databases: config.databases };
    return new ServedDatabases(config, await FixedResources.read(fixed, logger, earlier?.labelled));
  }

  report(): Report {
    const databases = this.labelled.list().map(({ metadata, spec }) => {
      const { name, description, labels } = metadata;
      const dynamic = this.own.get(name)?.dynamicLabels.map((label) => label.name) ?? [];
      return { name, description, labels, dynamic, spec };
    });
    return { version: VERSION, databases, selectors: this.config.selectors };
  }

  /** The database that a server asks for, if the config file names it or a selector takes it in. */
  approve(asked: Database): Database {
    const { name, labels } = asked.metadata;
    const own = this.own.get(name)?.resource;
    const origin = originOf(asked);
    // The server verifies by its own definition, so a db resource must not pass for the file's entry.
    if (origin === "config-file" && own?.spec.uri === asked.spec.uri) {
      return withOrigin(own, origin) as Database;
    }
    if (origin !== "config-file" && this.selectors.some((matches) => matches(labels))) {
      return withOrigin(asked, origin === "cloud" ? origin : "dynamic") as Database;
    }
    throw new PosternError(
      "access_denied",
      `the agent does not serve database "${name}"`,
      "Ask an administrator to run: postern agents ls",
    );
  }
}
