import { KINDS, SETTING_KINDS, type Resource, type Role } from "./kinds.js";
import { defaultInstaller } from "./kinds/default-installer.js";
import { defaultSetting } from "./view.js";

function preset(name: string, description: string, allow: Role["spec"]["allow"]): Role {
  return { kind: "role", version: "v7", metadata: { name, description }, spec: { allow } };
}

const PRESETS: readonly Role[] = [
  preset("access", "Connect to any database with the users, names and roles in one's traits", {
    db_labels: { "*": ["*"] },
    db_users: ["{{internal.db_users}}"],
    db_names: ["{{internal.db_names}}"],
    db_roles: ["{{internal.db_roles}}"],
    rules: [
      // Only one's own: events hold other people's statements and parameters.
      {
        resources: ["event", "session"],
        verbs: ["list", "read"],
        where: "contains(session.participants, user.metadata.name)",
      },
    ],
  }),
  preset("editor", "Change the cluster's configuration", {
    rules: [
      {
        resources: [...KINDS, "db_server", "token", "release"],
        verbs: ["list", "create", "read", "update", "delete"],
      },
      { resources: ["session_tracker"], verbs: ["list", "read", "delete"] },
      { resources: ["proxy"], verbs: ["list"] },
      { resources: ["cert_authority"], verbs: ["readnosecrets", "create", "rotate"] },
    ],
  }),
  preset("auditor", "Read the audit log, replay sessions, and see who holds what", {
    rules: [
      { resources: ["event", "session", "session_tracker"], verbs: ["list", "read"] },
      {
        resources: ["user", "role", "db", "db_object_import_rule", "access_request", "lock"],
        verbs: ["list", "readnosecrets"],
      },
    ],
  }),
];

/** What a cluster has until someone replaces it, and has again when that is removed. */
export function builtInResources(): Resource[] {
  return [...PRESETS, defaultInstaller, ...SETTING_KINDS.map(defaultSetting)];
}
