import type { Static } from "@sinclair/typebox";
import { accessRequestSchema } from "./kinds/access-request.js";
import { auditConfigSchema } from "./kinds/audit-config.js";
import { autoupdateConfigSchema, autoupdateVersionSchema } from "./kinds/autoupdate.js";
import { databaseSchema } from "./kinds/database.js";
import { githubSchema } from "./kinds/github.js";
import { importRuleSchema } from "./kinds/import-rule.js";
import { installerSchema } from "./kinds/installer.js";
import { lockSchema } from "./kinds/lock.js";
import { loginRuleSchema } from "./kinds/login-rule.js";
import { oidcSchema } from "./kinds/oidc.js";
import { roleSchema } from "./kinds/role.js";
import { samlSchema } from "./kinds/saml.js";
import {
  authPreferenceSchema,
  networkingSchema,
  sessionRecordingSchema,
  uiSchema,
} from "./kinds/settings.js";
import { userSchema } from "./kinds/user.js";

export type { AccessRequest } from "./kinds/access-request.js";
export type { AuditConfig } from "./kinds/audit-config.js";
export type { Database } from "./kinds/database.js";
export type { ImportRule } from "./kinds/import-rule.js";
export type { Lock } from "./kinds/lock.js";
export type { Role } from "./kinds/role.js";
export type {
  ClusterAuthPreference,
  ClusterNetworkingConfig,
  SessionRecordingConfig,
  UiConfig,
} from "./kinds/settings.js";
export type { User } from "./kinds/user.js";

const SETTING_SCHEMAS = {
  cluster_auth_preference: authPreferenceSchema,
  cluster_networking_config: networkingSchema,
  session_recording_config: sessionRecordingSchema,
  ui_config: uiSchema,
  audit_config: auditConfigSchema,
  autoupdate_config: autoupdateConfigSchema,
  autoupdate_version: autoupdateVersionSchema,
};

export const SCHEMAS = {
  ...SETTING_SCHEMAS,
  role: roleSchema,
  user: userSchema,
  db: databaseSchema,
  db_object_import_rule: importRuleSchema,
  oidc: oidcSchema,
  saml: samlSchema,
  github: githubSchema,
  login_rule: loginRuleSchema,
  installer: installerSchema,
  lock: lockSchema,
  access_request: accessRequestSchema,
};

export type Kind = keyof typeof SCHEMAS;
export type SettingKind = keyof typeof SETTING_SCHEMAS;
export type ResourceOf<K extends Kind> = { [Each in Kind]: Static<(typeof SCHEMAS)[Each]> }[K];
export type Resource = ResourceOf<Kind>;

export interface ResourceId {
  readonly kind: Kind;
  readonly name: string;
}

export const KINDS = Object.keys(SCHEMAS) as Kind[];
export const SETTING_KINDS = Object.keys(SETTING_SCHEMAS) as SettingKind[];

export function isKind(word: string): word is Kind {
  return Object.hasOwn(SCHEMAS, word);
}

export function isSettingKind(word: string): word is SettingKind {
  return Object.hasOwn(SETTING_SCHEMAS, word);
}

export function idOf(resource: Resource): ResourceId {
  return { kind: resource.kind, name: resource.metadata.name };
}

/** `role/dev`: how a resource is named in commands and messages. */
export function formatId({ kind, name }: ResourceId): string {
  return `${kind}/${name}`;
}
