import { PosternError } from "../common/errors.js";
import type { MfaChallenge } from "../contract/mfa.js";
import type { MfaResponseFrame, ShellRequest } from "../contract/shell.js";
import type { DatabaseRoute, Identity } from "../policy/identity.js";
import { runShell, type ShellOptions } from "../repl/shell.js";
import { storedHistory } from "../repl/stored-history.js";
import type { Changing, Needs } from "./action.js";
import type { Caller } from "./caller.js";
import { answerChallenge } from "./mfa/challenges.js";
import { challengeFor, redeem } from "./mfa/confirm.js";
import { needsSessionMfa, sessionNeed, withSessionMfa } from "./mfa/sessions.js";
/** The person's end of a shell. */
export interface Terminal extends Pick<ShellOptions, "input" | "output"> {
  readonly request: Promise<ShellRequest>;
  readonly ended: AbortSignal;
  ask(challenge: MfaChallenge): Promise<MfaResponseFrame>;
}

export async function openShell(
  parts: Needs<Changing | "log" | "store" | "proxy" | "clusterName">,
  caller: Caller,
  site: string,
  terminal: Terminal,
): Promise<void> {
  const { registry, store, proxy, clusterName } = parts;
  const { access, peer } = caller;
  const request = await terminal.request;
  if (site !== "-current-" && site !== clusterName) {
    throw new PosternError("not_found", "there is no such cluster here", "Use -current-.");
  }
  const { user } = access.identity;
  const service = request.db_resource_id;
  const dbUser = request.db_user || user;
  const dbRoles = request.db_roles?.length ? request.db_roles : undefined;
  const identity = await shellIdentity(parts, caller, terminal, { service, dbUser, dbRoles });
  const dbName = request.db_name || dbUser;

  await runShell({
    input: terminal.input,
    output: terminal.output,
    signal: terminal.ended,
    // Policy, provisioning and audit are the proxy's, exactly as for psql.
    connect: () => proxy.connectInProcess(identity, peer),
    session: { service, dbUser, dbName, user, dbRoles, roles: access.roleNames },
    history: storedHistory(store, registry.get("user", user)),
    maxQueryChars: registry.setting("ui_config").spec.repl_max_query_chars,
  });
}

/** The identity for a shell, after the second factor that its database needs, if any. */
async function shellIdentity(
  parts: Needs<Changing | "log">,
  caller: Caller,
  terminal: Terminal,
  { service, dbUser, dbRoles }: DatabaseRoute,
): Promise<Identity> {
  const { access } = caller;
  const identity = { ...access.identity, route: { service, dbRoles } };
  // With no database name, since \c can choose another.
  if (!needsSessionMfa(parts.registry, access, { service, dbUser })) return identity;

  const need = sessionNeed(access, [service], false);
  const challenge = await challengeFor(parts, caller, need);
  const { proof, ...answer } = await terminal.ask(challenge);
  const mfaProof =
    proof ??
    (await answerChallenge(parts, caller, { ...answer, challenge: challenge.challenge })).proof;
  const device = await redeem(parts, { ...caller, mfaProof }, need);
  if (device !== undefined) return withSessionMfa(identity, device.id);
  throw new PosternError("mfa_failed", "the proof is not for this session", "Connect again.");
}
