import { databaseKeys } from "../audit/database-keys.js";
import { mfaRulesOf } from "../policy/mfa.js";
import { personId } from "../resources/accounts.js";
import type { ClusterAuthPreference, Lock } from "../resources/kinds.js";
import { expiryOf } from "../resources/lifetime.js";
import { shown } from "../resources/secrets.js";
import { defaultSetting } from "../resources/view.js";
import type { AppliedChange, Change, Registry } from "../store/registry.js";
import type { AuditEvent, KeysOf } from "./events/types.js";
import type { RecordedTransaction } from "./outbox.js";

const PRESENT = { created: "create", updated: "update", deleted: "delete" } as const;

/** Who acted, in the keys of an event. */
export type Actor = Omit<KeysOf<"join_token.delete">, "name"> & { readonly user: string };

/** The one way to change resources. Each gets its usual event, unless `eventsOf` says otherwise. */
export async function changeResources(
  transaction: RecordedTransaction,
  registry: Registry,
  actor: Actor,
  edit: Omit<Change, "actor">,
  eventsOf = (change: AppliedChange): AuditEvent[] => [changeEvent(actor, change)],
): Promise<AppliedChange[]> {
  const changes = await registry.stageChange(transaction, { ...edit, actor: actor.user });
  for (const event of changes.flatMap((change) => eventsOf(change))) transaction.record(event);
  return changes;
}

function changeEvent(actor: Actor, change: AppliedChange): AuditEvent {
  const { kind, name, action, changeId, after } = change;
  const expiry = after === undefined ? Infinity : expiryOf(after);
  const fields = {
    ...actor,
    name,
    expires: expiry === Infinity ? undefined : new Date(expiry).toISOString(),
    updated_by: actor.user,
    change_id: changeId,
  };
  const resource = after ?? change.before;
  const verb = PRESENT[action];
  switch (resource?.kind) {
    case "role":
    case "oidc":
    case "github":
      return { ...fields, event: `${resource.kind}.${action}` };
    case "saml":
      if (action === "deleted") return { ...fields, event: "saml.deleted" };
      return { ...fields, event: `saml.${action}`, connector: shown(resource) };
    case "user":
      if (verb === "delete")
        return { ...fields, event: "user.delete", name_id: personId(resource) };
      return {
        ...fields,
        event: `user.${verb}`,
        name_id: personId(resource),
        roles: resource.spec.roles,
        connector: resource.spec.created_by?.connector?.id ?? "local",
      };
    case "db":
      if (verb === "delete") return { ...fields, event: "db.delete" };
      return {
        ...fields,
        event: `db.${verb}`,
        ...databaseKeys(resource),
      };
    case "lock": {
      const target = targetOf(resource);
      if (verb === "delete") return { ...fields, event: "lock.deleted", lock: { target } };
      return { ...fields, event: "lock.created", lock: { target }, target };
    }
    case "cluster_auth_preference":
      return {
        ...fields,
        event: "auth_preference.update",
        success: true,
        admin_actions_mfa_changed: adminMfaChange(change),
      };
    case "cluster_networking_config":
    case "session_recording_config":
      return { ...fields, event: `${resource.kind}.update`, success: true };
    case "autoupdate_config":
      return { ...fields, event: `auto_update_config.${verb}`, success: true };
    case "autoupdate_version":
      return { ...fields, event: `auto_update_version.${verb}`, success: true };
    default:
      if (kind === "access_request" && verb === "delete") {
        return { ...actor, event: "access_request.delete", id: name };
      }
      return { ...fields, event: `resource.${verb}`, kind };
  }
}

/** 1 for no change, 2 for switched on and 3 for switched off. */
function adminMfaChange({ before, after }: AppliedChange): number {
  const [was, is] = [before, after].map(
    (setting = defaultSetting("cluster_auth_preference")) =>
      mfaRulesOf(setting as ClusterAuthPreference).forAdminActions,
  );
  return was === is ? 1 : is ? 2 : 3;
}

function targetOf(lock: Lock): Record<string, string> {
  const named = Object.entries(lock.spec.target).filter(
    ([, value]) => typeof value === "string" && value !== "",
  );
  return Object.fromEntries(named) as Record<string, string>;
}
