import type { FastifyRequest } from "fastify";
import { MINUTE } from "../../common/duration.js";
import type { Batch } from "../../contract/mfa.js";
import { digestOf } from "../../identity/tokens.js";
import { needsAdminMfa } from "../../policy/mfa.js";
import { mayAllowRule, ruleRefusal, type Verb } from "../../policy/rules.js";
import type { Caller } from "../caller.js";
import type { ApiContext } from "../context.js";
import type { RouteSpec } from "../route.js";
import { confirm, redeem, type Need } from "./confirm.js";

const TIME_TO_EDIT = 30 * MINUTE;
const MAX_PURPOSE = 200;

type Editing = NonNullable<Batch["editing"]>;

/** For `adminAction`: spares someone without the rule a prompt that would lead to a refusal. */
export function underRule(resource: string, verb: Verb): (input: { caller: Caller }) => boolean {
  return ({ caller }) => {
    if (!mayAllowRule(caller.access, resource, verb)) throw ruleRefusal(resource, verb);
    return true;
  };
}

/** The one place where admin actions meet MFA. Gives the caller, with the device if one was shown. */
export async function confirmAdminAction(
  context: ApiContext,
  request: FastifyRequest,
  spec: Pick<RouteSpec, "method" | "summary">,
  isAdminAction: () => boolean,
): Promise<Caller> {
  const { caller, url, body } = request;
  if (!needsAdminMfa(context.registry, caller.access.identity) || !isAdminAction()) return caller;

  const content = spec.method === "GET" || body === undefined ? "" : ` ${JSON.stringify(body)}`;
  const editing = url === "/v1/resources" ? (body as Batch).editing : undefined;
  const device =
    (editing && (await redeem(context, caller, editNeed(editing)))) ??
    (await confirm(context, caller, {
      scope: "ADMIN_ACTION",
      purpose: purposeOf(spec.summary, Object.values(request.params as object)),
      actions: [digestOf(`${spec.method} ${url}${content}`)],
    }));
  return { ...caller, mfaDevice: device.id };
}

export function batchNeed(requests: readonly string[]): Need {
  const purpose = shortened(`make ${requests.length} changes: ${requests.join(", ")}`);
  return { scope: "ADMIN_ACTION", purpose, actions: requests.map((each) => digestOf(each)) };
}

/** It outlasts a save that is refused, and is spent by one that succeeds. */
export function editNeed({ kind, name, revision }: Editing): Need {
  return {
    scope: "ADMIN_ACTION",
    purpose: `edit ${kind}/${name}`,
    actions: [JSON.stringify(["edit", kind, name, revision])],
    reusableFor: TIME_TO_EDIT,
  };
}

export function shortened(purpose: string): string {
  return purpose.length <= MAX_PURPOSE ? purpose : `${purpose.slice(0, MAX_PURPOSE)}...`;
}

function purposeOf(summary: string, names: readonly unknown[]): string {
  const what = names.length === 0 ? "" : ` (${names.join("/")})`;
  return shortened(summary.charAt(0).toLowerCase() + summary.slice(1) + what);
}
