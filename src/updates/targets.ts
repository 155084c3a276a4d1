import { VERSION } from "../common/package.js";
import type { AutoUpdate } from "../contract/updates.js";
import { DEFAULT_CHANNEL } from "../resources/kinds/autoupdate.js";
import type { ResourceView } from "../resources/view.js";

/** What clients and agents are to run. Where no target is set, that is this server's version. */
export function autoUpdateOf(view: ResourceView): AutoUpdate {
  const config = view.setting("autoupdate_config").spec;
  const { tools, agents } = view.setting("autoupdate_version").spec;
  return {
    tools_auto_update: config.tools.mode === "enabled",
    tools_version: tools.target_version ?? VERSION,
    tools_base_url: config.tools.base_url,
    agent_auto_update: config.agents.mode === "enabled",
    agent_channels: { [DEFAULT_CHANNEL]: { target_version: VERSION }, ...agents.channels },
  };
}

/** Those for whom an administrator has named this version. */
export function followersOf(view: ResourceView, version: string): string[] {
  const { tools, agents } = view.setting("autoupdate_version").spec;
  const channels = Object.entries(agents.channels ?? {})
    .filter(([, channel]) => channel.target_version === version)
    .map(([name]) => `agents/${name}`);
  return tools.target_version === version ? ["client-tools", ...channels] : channels;
}
