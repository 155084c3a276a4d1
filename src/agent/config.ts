import { Type } from "@sinclair/typebox";
import { parseProxyAddress } from "../client/dial.js";
import { parseDuration } from "../common/duration.js";
import type { CloudIdentities } from "../config/cloud-identities.js";
import { cloudSection, readCloud } from "../config/cloud.js";
import { openConfig } from "../config/config-reader.js";
import { readDatabases, type ConfiguredDatabase } from "../config/databases.js";
import { configVersion, databaseEntry, otherService, processFields } from "../config/schema.js";
import {
  hasTooManyPatterns,
  MAX_DATABASES,
  MAX_PATTERNS,
  MAX_REGEXES,
  MAX_SELECTORS,
  type Selector,
} from "../contract/agent-link.js";
import { parsePins } from "../pki/ca-pin.js";
import { compileLabelSelector } from "../policy/labels.js";
import { checkDocument } from "../resources/schema/document.js";
import {
  checked,
  choice,
  described,
  dictionary,
  filledText,
  flag,
  inert,
  list,
  object,
  optional,
  text,
  unenforced,
} from "../resources/schema/fields.js";
import { readUpdate, updateSection, type UpdateConfig } from "./update-config.js";

const general = object({
  ...processFields,
  nodename: optional(filledText(), "The name to join under", "the machine's"),
  proxy_server: optional(
    checked(filledText(), parseProxyAddress),
    "The server or its load balancer. Needs a restart",
    "the last one used",
  ),
  ca_pin: optional(
    list(checked(text(), parsePins)),
    "The token is sent only to a server whose CA has such a pin",
  ),
  auth_token: optional(filledText(), "The join token. A value with a `/` names a file"),
  join_params: optional(
    object({
      method: optional(choice(["token"]), "The only one"),
      token_name: optional(filledText(), "As `auth_token`"),
    }),
    "Another way to give the token",
  ),
  auth_server: unenforced("auth_server; give the proxy's address in proxy_server"),
  auth_servers: unenforced("auth_servers; give the proxy's address in proxy_server"),
  diag_addr: unenforced("diag_addr in an agent, which opens no port"),
  ...inert("advertise_ip", "cache", "pid_file"),
});

const selector = checked(
  dictionary(list(text(), { minItems: 1, maxItems: 100 })),
  (labels, report) => {
    compileLabelSelector(labels);
    if (Object.keys(labels).length > 0) return;
    report([], "matches nothing", 'Name a label, or write "*": "*" for every database.');
  },
);

const serverOnly = optional(
  checked(Type.Object({ enabled: flag({ default: true }) }), ({ enabled }, report) => {
    if (enabled) report([], "is a server's section, and this is an agent", "Remove it.");
  }),
  "Refused unless it says `enabled: false`: it is for a server",
);

export const agentConfigSchema = checked(
  object({
    version: configVersion,
    postern: optional(general, "The process, and how it joins"),
    teleport: optional(general, "Another name for `postern`"),
    db_service: described(
      object(
        {
          enabled: described(flag({ default: true }), "`false` carries none"),
          databases: described(
            list(databaseEntry, { default: [], maxItems: MAX_DATABASES }),
            "It registers these. Their passwords go to the server, which keeps them",
          ),
          resources: described(
            list(
              object({
                labels: described(
                  selector,
                  "As in `db_labels`. All selectors together take 1,000 values, 20 of them regular expressions",
                ),
              }),
              { default: [], maxItems: MAX_SELECTORS },
            ),
            "It also serves the stored `db` resources that match one of these and that its token allows",
          ),
          aws: unenforced("discovery in an agent"),
          azure: unenforced("discovery in an agent"),
        },
        { default: {} },
      ),
      "The databases that it carries",
    ),
    cloud: cloudSection,
    update: described(updateSection, "Whether and when it updates itself"),
    auth_service: serverOnly,
    proxy_service: serverOnly,
    discovery_service: serverOnly,
    ssh_service: otherService,
    app_service: otherService,
    kubernetes_service: otherService,
    windows_desktop_service: otherService,
  }),
  ({ postern, teleport, db_service }, report) => {
    if (hasTooManyPatterns(db_service.resources.map(({ labels }) => labels))) {
      report(
        ["db_service", "resources"],
        `has more than ${MAX_PATTERNS} values, or more than ${MAX_REGEXES} regular expressions`,
        "Give the databases a label in common, and select by that.",
      );
    }
    if (postern && teleport) report(["teleport"], "is the same section as postern", "Keep one.");
  },
);

/** An agent's config file, checked, with every file that it names read in. */
export interface AgentConfig {
  readonly dataDir: string | undefined;
  readonly logLevel: string | undefined;
  readonly shutdownTimeout: number;
  readonly name: string | undefined;
  readonly proxy: string | undefined;
  readonly caPin: string | undefined;
  /** The token, or the absolute path of a file that holds it. */
  readonly token: string | undefined;
  readonly databases: readonly ConfiguredDatabase[];
  readonly selectors: Selector[];
  readonly cloud: CloudIdentities;
  readonly update: UpdateConfig;
}

export async function loadAgentConfig(fileName: string | undefined): Promise<AgentConfig> {
  const reader = await openConfig(fileName);
  const file = checkDocument(agentConfigSchema, reader.document, { fromConfigFile: true });
  const own = file.postern ?? file.teleport ?? {};
  const { enabled, databases, resources } = file.db_service;
  const token = own.join_params?.token_name ?? own.auth_token;
  return {
    dataDir: own.data_dir && reader.resolve(own.data_dir),
    logLevel: own.log?.severity,
    shutdownTimeout: parseDuration(own.shutdown_timeout ?? "20s"),
    name: own.nodename,
    proxy: own.proxy_server,
    caPin: own.ca_pin?.join(","),
    token: token?.includes("/") ? reader.resolve(token) : token,
    databases: enabled ? await readDatabases(reader, databases) : [],
    selectors: enabled ? resources.map(({ labels }) => labels) : [],
    cloud: await readCloud(reader, file.cloud),
    update: await readUpdate(reader, file.update),
  };
}
