import type { Static } from "@sinclair/typebox";
import { accessRequestKind } from "./kinds/access-request.js";
import { auditConfigKind } from "./kinds/audit-config.js";
import { autoupdateConfigKind, autoupdateVersionKind } from "./kinds/autoupdate.js";
import { databaseKind } from "./kinds/database.js";
import { githubKind } from "./kinds/github.js";
import { importRuleKind } from "./kinds/import-rule.js";
import { installerKind } from "./kinds/installer.js";
import { lockKind } from "./kinds/lock.js";
import { loginRuleKind } from "./kinds/login-rule.js";
import { oidcKind } from "./kinds/oidc.js";
import { roleKind } from "./kinds/role.js";
import { samlKind } from "./kinds/saml.js";
import {
  authPreferenceKind,
  networkingKind,
  sessionRecordingKind,
  uiKind,
} from "./kinds/settings.js";
import { userKind } from "./kinds/user.js";

const SETTINGS = [
  authPreferenceKind,
  networkingKind,
  sessionRecordingKind,
  uiKind,
  auditConfigKind,
  autoupdateConfigKind,
  autoupdateVersionKind,
];

/** A kind that is listed here is stored, shown, guarded by rules, audited and documented. */
export const DECLARATIONS = [
  ...SETTINGS,
  roleKind((): readonly string[] => RULE_RESOURCES),
  userKind,
  databaseKind,
  importRuleKind,
  oidcKind,
  samlKind,
  githubKind,
  loginRuleKind,
  installerKind,
  lockKind,
  accessRequestKind,
];

type Schemas = { [Each in (typeof DECLARATIONS)[number] as Each["kind"]]: Each["schema"] };

export type Kind = keyof Schemas;
export type SettingKind = (typeof SETTINGS)[number]["kind"];
export type ResourceOf<K extends Kind> = { [Each in Kind]: Static<Schemas[Each]> }[K];
export type Resource = ResourceOf<Kind>;
export type AccessRequest = ResourceOf<"access_request">;
export type ClusterAuthPreference = ResourceOf<"cluster_auth_preference">;
export type Database = ResourceOf<"db">;
export type ImportRule = ResourceOf<"db_object_import_rule">;
export type Lock = ResourceOf<"lock">;
export type Role = ResourceOf<"role">;
export type User = ResourceOf<"user">;

export interface ResourceId {
  readonly kind: Kind;
  readonly name: string;
}

export const SCHEMAS = Object.fromEntries(
  DECLARATIONS.map(({ kind, schema }) => [kind, schema]),
) as Schemas;
export const KINDS: Kind[] = DECLARATIONS.map(({ kind }) => kind);
export const SETTING_KINDS: SettingKind[] = SETTINGS.map(({ kind }) => kind);

/** What `rules` are checked on. A rule may also name Teleport's other kinds, to no effect. */
export const RULE_RESOURCES: readonly string[] = [
  ...KINDS,
  "backup",
  "cert_authority",
  "cluster_config",
  "db_server",
  "event",
  "proxy",
  "release",
  "session",
  "session_tracker",
  "token",
].sort();

export function isKind(word: string): word is Kind {
  return Object.hasOwn(SCHEMAS, word);
}

export function isSettingKind(word: string): word is SettingKind {
  return SETTING_KINDS.some((kind) => kind === word);
}

export function idOf(resource: Resource): ResourceId {
  return { kind: resource.kind, name: resource.metadata.name };
}

/** `role/dev`: how a resource is named in commands and messages. */
export function formatId({ kind, name }: ResourceId): string {
  return `${kind}/${name}`;
}
