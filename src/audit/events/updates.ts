import { change, caller } from "./cluster.js";
import { connection, eventType, status, text } from "./keys.js";

const setting = { ...change, ...status };
const release = { ...caller, version: text, sha256: text, key: text };
const agentUpdate = {
  ...connection,
  ...status,
  host_id: text,
  node_name: text,
  from_version: text,
  to_version: text,
};

export const UPDATE_EVENTS = {
  "auto_update_config.create": eventType("AUC001I", "`autoupdate_config` was set", setting),
  "auto_update_config.update": eventType("AUC002I", "`autoupdate_config` changed", setting),
  "auto_update_config.delete": eventType("AUC003I", "`autoupdate_config` was reset", setting),
  "auto_update_version.create": eventType("AUV001I", "`autoupdate_version` was set", setting),
  "auto_update_version.update": eventType("AUV002I", "`autoupdate_version` changed", setting),
  "auto_update_version.delete": eventType("AUV003I", "`autoupdate_version` was reset", setting),
  "release.create": eventType("PRL01I", "A release was added", release),
  "release.delete": eventType("PRL02I", "A release was removed", release),
  "agent.update": eventType(
    ["PUP01I", "PUP01W"],
    "An agent changed its version, or could not fetch the release",
    agentUpdate,
  ),
  "agent.update.refused": eventType(
    "PUP02W",
    "An agent refused a release for its signature or its SHA-256",
    agentUpdate,
  ),
  "agent.update.rollback": eventType(
    "PUP03W",
    "A release failed its health check, and the agent kept or restored `from_version`",
    agentUpdate,
  ),
};
