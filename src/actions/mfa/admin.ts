import { MINUTE } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import type { Batch } from "../../contract/mfa.js";
import { digestOf } from "../../identity/tokens.js";
import { needsAdminMfa } from "../../policy/mfa.js";
import type { Action, Changing, Needs } from "../action.js";
import type { Caller } from "../caller.js";
import { challengeFor, confirm, redeem, shortened, type Need } from "./confirm.js";
import { needsSessionMfa, sessionNeed } from "./sessions.js";

const TIME_TO_EDIT = 30 * MINUTE;

export type Editing = NonNullable<Batch["editing"]>;

/**
 * The one place where admin actions meet MFA. Gives the caller, with the device if one was shown.
 * Check the caller's rules first, which spares them a prompt that would lead to a refusal.
 */
export async function confirmAdmin(
  parts: Needs<Changing>,
  caller: Caller,
  editing?: Editing,
): Promise<Caller> {
  if (!needsAdminMfa(parts.registry, caller.access.identity)) return caller;
  const { purpose, text } = caller.describeCall();
  const device =
    (editing && (await redeem(parts, caller, editNeed(editing)))) ??
    (await confirm(parts, caller, {
      scope: "ADMIN_ACTION",
      purpose: shortened(purpose),
      actions: [digestOf(text)],
    }));
  caller.onConfirmed?.(device.id);
  return { ...caller, mfaDevice: device.id };
}

export const challengeAhead: Action<"POST /v1/mfa/challenges", Changing> = async (
  parts,
  caller,
  batch,
) => {
  const need = needOf(parts, caller, batch);
  return { mfa: need && (await challengeFor(parts, caller, need)) };
};

function needOf(
  { registry }: Needs<"registry">,
  { access }: Caller,
  batch: Batch,
): Need | undefined {
  const { requests = [], editing, databases } = batch;
  if (Object.keys(batch).length !== 1) {
    const hint = "Give one of requests, editing and databases.";
    throw new PosternError("invalid_input", "a challenge serves one kind of thing", hint);
  }
  if (databases !== undefined) {
    const services = databases
      .filter(({ db_service: service, db_user: dbUser }) =>
        needsSessionMfa(registry, access, { service, dbUser }),
      )
      .map(({ db_service }) => db_service);
    return services.length > 0 ? sessionNeed(access, services, true) : undefined;
  }
  if (!needsAdminMfa(registry, access.identity)) return undefined;
  if (editing !== undefined) return editNeed(editing);
  return requests.length > 0 ? batchNeed(requests) : undefined;
}

function batchNeed(requests: readonly string[]): Need {
  const purpose = shortened(`make ${requests.length} changes: ${requests.join(", ")}`);
  return { scope: "ADMIN_ACTION", purpose, actions: requests.map((each) => digestOf(each)) };
}

/** It outlasts a save that is refused, and is spent by one that succeeds. */
function editNeed({ kind, name, revision }: Editing): Need {
  return {
    scope: "ADMIN_ACTION",
    purpose: `edit ${kind}/${name}`,
    actions: [JSON.stringify(["edit", kind, name, revision])],
    reusableFor: TIME_TO_EDIT,
  };
}
