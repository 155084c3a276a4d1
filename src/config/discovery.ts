import { toPosternError } from "../common/errors.js";
import { checkScope } from "../policy/agent-scope.js";
import type { ConfigReader } from "./config-reader.js";
import type { DiscoverySettings } from "./discovery-section.js";
import type { ConfigFile } from "./schema.js";

/** Undefined when there is nothing to discover. */
export function readDiscovery(
  reader: ConfigReader,
  { discovery_service: settings, cloud, proxy_service }: ConfigFile,
): DiscoverySettings | undefined {
  const providers = (["aws", "azure"] as const).filter((name) => settings[name].length > 0);
  if (!settings.enabled || providers.length === 0) return undefined;
  for (const provider of providers.filter((name) => cloud[name] === undefined)) {
    throw reader.problem(
      ["discovery_service", provider],
      `needs cloud.${provider}, which says how postern logs in to that provider`,
      `Add it, such as: cloud: { ${provider}: { ${provider === "aws" ? "default_chain" : "managed_identity"}: true } }`,
    );
  }
  // A machine is sent the installer only once, so a wrong address would use that up.
  const index = settings.azure.findIndex(({ types }) => types.includes("vm"));
  if (index >= 0 && proxy_service.public_addr.length === 0) {
    throw reader.problem(
      ["discovery_service", "azure", index, "types"],
      "machines need an address at which to reach this server",
      "Set proxy_service.public_addr.",
    );
  }
  for (const [at, { install }] of settings.azure.entries()) {
    try {
      checkScope(install);
    } catch (error) {
      const { message, hint } = toPosternError(error);
      throw reader.problem(["discovery_service", "azure", at, "install"], message, hint);
    }
  }
  return settings;
}
