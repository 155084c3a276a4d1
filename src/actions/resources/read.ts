import { compileFilter } from "../../policy/filter.js";
import { allowsRule, mayAllowRule, requireRule, ruleRefusal } from "../../policy/rules.js";
import { kindGroup, kindNamed } from "../../resources/kind-names.js";
import { isSettingKind, type Kind } from "../../resources/kinds.js";
import type { Verb } from "../../resources/kinds/verbs.js";
import { toYaml } from "../../resources/print.js";
import { shown } from "../../resources/secrets.js";
import { notFound } from "../../store/plan.js";
import type { Action, Changing } from "../action.js";
import { confirmAdmin } from "../mfa/admin.js";

export const listResources: Action<"GET /v1/resources/:kind", Changing> = async (
  parts,
  caller,
  { kind: word, ...query },
) => {
  if (query.with_secrets) await confirmAdmin(parts, caller);
  const { access } = caller;
  const kinds = kindGroup(word) ?? [kindNamed(word)];
  const verbsFor = (kind: Kind): Verb[] => [
    ...(isSettingKind(kind) ? [] : ["list" as const]),
    readVerb(query.with_secrets),
  ];
  const lacking = kinds.flatMap((kind) => {
    const verb = verbsFor(kind).find((each) => !mayAllowRule(access, kind, each));
    return verb === undefined ? [] : [{ kind, verb }];
  });
  if (lacking[0] !== undefined && lacking.length === kinds.length)
    throw ruleRefusal(lacking[0].kind, lacking[0].verb);

  const passes = compileFilter(query);
  const resources = kinds.flatMap((kind) =>
    parts.registry
      .list(kind)
      .filter(
        (resource) =>
          passes(resource) &&
          verbsFor(kind).every((verb) => allowsRule(access, kind, verb, { resource })),
      ),
  );
  return {
    resources: resources.map((resource) => shown(resource, query.with_secrets)),
    omitted_kinds: lacking.map(({ kind }) => kind),
  };
};

export const getResource: Action<"GET /v1/resources/:kind/:name", Changing> = async (
  parts,
  caller,
  { name, with_secrets, ...input },
) => {
  if (with_secrets) await confirmAdmin(parts, caller);
  const kind = kindNamed(input.kind);
  const found = parts.registry.get(kind, name);
  requireRule(caller.access, kind, readVerb(with_secrets), { resource: found });
  if (found === undefined) throw notFound({ kind, name });
  const resource = shown(found, with_secrets);
  return { resource, yaml: toYaml([resource]) };
};

function readVerb(withSecrets: boolean | undefined): Verb {
  return withSecrets === true ? "read" : "readnosecrets";
}
