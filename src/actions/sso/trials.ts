// `postern sso test`: a login through a connector that need not exist, and that lets no one in.
import { PosternError } from "../../common/errors.js";
import type { SsoTestReport } from "../../contract/sso.js";
import { allowedCallback } from "../../identity/sso/addresses.js";
import { temporaryUser } from "../../identity/sso/temporary-users.js";
import { judge, type Findings } from "../../identity/sso/verdict.js";
import type { Access } from "../../policy/access.js";
import { allowsRule, mayAllowRule, requireRule, ruleRefusal } from "../../policy/rules.js";
import { isConnector, type Connector } from "../../resources/connectors.js";
import { formatId, type Resource } from "../../resources/kinds.js";
import { CONNECTOR_KINDS } from "../../resources/kinds/connector-fields.js";
import { parseOffThread } from "../../resources/parse-thread/start.js";
import { restoreSecrets } from "../../resources/secrets.js";
import { viewOf, type ResourceView } from "../../resources/view.js";
import type { Action, Changing } from "../action.js";
import { actorOf, remoteOf } from "../caller.js";
import { confirmAdmin } from "../mfa/admin.js";
import { beginAttempt, redeemAttempt, vouchedIn, type SigningOn } from "./attempts.js";

/** Beside the connector, these decide a login. Those in the tested file stand in for the stored. */
const DECIDING = ["role", "login_rule"] as const;

export const beginTrial: Action<"POST /v1/sso/tests", SigningOn | Changing> = async (
  parts,
  caller,
  { file, callback },
) => {
  const { access } = caller;
  if (!mayWriteConnectors(access)) throw ruleRefusal("oidc", "create");
  const admin = await confirmAdmin(parts, caller);
  const bytes = Buffer.from(file.content, "base64");
  const given = (await parseOffThread([{ name: file.name, bytes }])).map((each) => each.resource);
  const connector = connectorToTest(parts.registry, access, given, file.name);
  return beginAttempt(parts, caller, connector, {
    for: "test",
    next: allowedCallback(connector, callback),
    resources: [connector, ...given.filter(({ kind }) => DECIDING.some((k) => k === kind))],
    tester: access.identity.user,
    actor: actorOf(admin),
  });
};

export const finishTrial: Action<"POST /v1/sso/tests/result", SigningOn> = async (
  parts,
  client,
  proof,
) => {
  const { registry, log } = parts;
  const outcome = await redeemAttempt(parts, client, "test", proof);
  const { resources, tester, actor } = outcome.purpose;
  const findings: Findings = { warnings: [] };
  let failure: PosternError | undefined;
  try {
    const { connector, vouched } = await vouchedIn(parts, client, outcome);
    const stored = DECIDING.flatMap((kind): readonly Resource[] => registry.list(kind));
    const person = judge(viewOf([...stored, ...resources]), connector, vouched, findings);
    temporaryUser(registry, connector, person);
  } catch (error) {
    if (!(error instanceof PosternError)) throw error;
    failure = error;
  }
  await log.recordFirst({
    event: "sso.test",
    ...actor,
    user: tester,
    ...remoteOf(client),
    method: outcome.connector.kind,
    connector_id: outcome.connector.name,
    name: findings.name,
    attributes: findings.claims,
    success: failure === undefined,
    error: failure?.message,
  });
  return reportOf(formatId(outcome.connector), findings, failure);
};

function mayWriteConnectors(access: Access): boolean {
  return CONNECTOR_KINDS.some(
    (kind) => mayAllowRule(access, kind, "create") || mayAllowRule(access, kind, "update"),
  );
}

/** Under the rule that saving it would need, and with the stored secrets where it has placeholders. */
function connectorToTest(
  view: ResourceView,
  access: Access,
  given: readonly Resource[],
  fileName: string,
): Connector {
  const connectors = given.filter(isConnector);
  const [resource] = connectors;
  if (resource === undefined || connectors.length > 1) {
    const hint = "Give one resource of kind oidc, saml or github.";
    throw new PosternError(
      "invalid_input",
      `${fileName} has ${connectors.length} connectors`,
      hint,
    );
  }
  const { kind } = resource;
  const stored = view.get(kind, resource.metadata.name);
  if (stored !== undefined) requireRule(access, kind, "update", { resource: stored });
  requireRule(access, kind, stored === undefined ? "create" : "update", { resource });
  const mayRead = allowsRule(access, kind, "read", { resource: stored });
  return restoreSecrets(resource, stored, mayRead) as Connector;
}

function reportOf(connector: string, findings: Findings, failure?: PosternError): SsoTestReport {
  return {
    connector,
    success: failure === undefined,
    error: failure && { message: failure.message, hint: failure.hint },
    user: findings.name,
    claims: findings.claims as SsoTestReport["claims"],
    applied_login_rules: findings.appliedRules,
    traits: findings.traits as SsoTestReport["traits"],
    mappings: findings.mappings?.map(({ captured, ...mapping }) => mapping),
    roles: findings.roles,
    warnings: findings.warnings,
  };
}
