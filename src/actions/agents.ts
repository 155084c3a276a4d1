import { UNSET_TIME } from "../audit/events/types.js";
import { DAY, MINUTE } from "../common/duration.js";
import { VERSION } from "../common/package.js";
import { issueCertificate } from "../fleet/certificates.js";
import { provenKey } from "../pki/certificate-request.js";
import { requireRule } from "../policy/rules.js";
import { notFound } from "../store/plan.js";
import type { Action, Changing } from "./action.js";
import { actorOf, remoteOf } from "./caller.js";
import { confirmAdmin } from "./mfa/admin.js";
import { changeOrRefuse } from "./refuse.js";
import { lifetimeOf } from "./times.js";

const USUAL_TOKEN_LIFETIME = 30 * MINUTE;
const LONGEST_TOKEN_LIFETIME = 365 * DAY;
const INSTALLER_VARIABLE = /\{\{\s*\.(PublicProxyAddr|Version)\s*\}\}/g;

export const createToken: Action<"POST /v1/tokens", Changing | "fleet" | "publicAddress"> = async (
  parts,
  caller,
  input,
) => {
  requireRule(caller.access, "token", "create");
  const actor = actorOf(await confirmAdmin(parts, caller));
  const ttl = lifetimeOf(input.ttl, LONGEST_TOKEN_LIFETIME) ?? USUAL_TOKEN_LIFETIME;
  const created = await parts.outbox.transact((transaction) =>
    parts.fleet.tokens.create(transaction, { ...input, ttl }, actor),
  );
  return { ...created, proxy: parts.publicAddress };
};

export const listTokens: Action<"GET /v1/tokens", "fleet"> = async ({ fleet }, { access }) => {
  requireRule(access, "token", "list");
  return { tokens: await fleet.tokens.list() };
};

export const removeToken: Action<"DELETE /v1/tokens/:name", Changing | "fleet"> = async (
  parts,
  caller,
  { name },
) => {
  requireRule(caller.access, "token", "delete");
  const actor = actorOf(await confirmAdmin(parts, caller));
  await parts.outbox.transact((transaction) => parts.fleet.tokens.remove(transaction, name, actor));
};

export const joinAgent: Action<
  "POST /v1/agents/join",
  "outbox" | "log" | "limits" | "fleet" | "authorities"
> = async (parts, client, input) => {
  const { fleet, authorities } = parts;
  const publicKey = provenKey(input.csr);
  const attempt = {
    event: "instance.join",
    ...remoteOf(client),
    node_name: input.name,
    role: "Db",
    method: "token",
    token_expires: UNSET_TIME,
  } as const;
  const id = await changeOrRefuse(
    parts,
    () => attempt,
    async (transaction) => {
      const { id, token } = await fleet.join(transaction, input, attempt["addr.remote"]);
      const used = { token_name: token.id, token_expires: token.expires };
      transaction.record({ ...attempt, ...used, success: true, host_id: id });
      return id;
    },
  );
  return {
    id,
    cert: issueCertificate(authorities, id, publicKey),
    host_cas: authorities.trusted("host"),
  };
};

export const listAgents: Action<"GET /v1/agents", "fleet"> = ({ fleet }, { access }) => {
  requireRule(access, "db_server", "list");
  return { agents: fleet.list() };
};

export const removeAgent: Action<"DELETE /v1/agents/:name", Changing | "fleet"> = async (
  parts,
  caller,
  input,
) => {
  requireRule(caller.access, "db_server", "delete");
  const actor = actorOf(await confirmAdmin(parts, caller));
  await parts.outbox.transact((transaction) => {
    const { id, name } = parts.fleet.remove(transaction, input.name);
    transaction.record({ event: "agent.delete", ...actor, host_id: id, node_name: name });
  });
};

export const getInstaller: Action<"GET /v1/webapi/scripts/:name", "registry" | "publicAddress"> = (
  { registry, publicAddress },
  _,
  { name },
) => {
  const installer = registry.get("installer", name);
  if (installer === undefined) throw notFound({ kind: "installer", name });
  // A shell takes a carriage return for part of a word.
  const script = installer.spec.script.replaceAll("\r\n", "\n");
  return script.replace(INSTALLER_VARIABLE, (_, variable) =>
    variable === "Version" ? VERSION : publicAddress,
  );
};
