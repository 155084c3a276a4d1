import { PosternError } from "../common/errors.js";
import type { MfaChallenge } from "../contract/mfa.js";
import type { MfaResponseFrame, ShellRequest } from "../contract/shell.js";
import { withoutEndedRequests } from "../identity/issuing.js";
import type { DatabaseRoute } from "../policy/identity.js";
import { resolveAccess } from "../policy/resolve.js";
import type { Login } from "../proxy/arrival.js";
import { runShell, type ShellOptions } from "../repl/shell.js";
import { storedHistory } from "../repl/stored-history.js";
import type { Changing, Needs } from "./action.js";
import { actorOf, type Caller } from "./caller.js";
import { sessionOf } from "./logins/web-sessions.js";
import { answerChallenge } from "./mfa/challenges.js";
import { challengeFor, redeem } from "./mfa/confirm.js";
import { needsSessionMfa, sessionNeed, withSessionMfa } from "./mfa/sessions.js";
import { recordRefusal } from "./record/calls.js";

const SHELL = "GET /v1/webapi/sites/:site/databases/term";

/** The person's end of a shell. */
export interface Terminal extends Pick<ShellOptions, "input" | "output"> {
  readonly request: Promise<ShellRequest>;
  readonly ended: AbortSignal;
  ask(challenge: MfaChallenge): Promise<MfaResponseFrame>;
}

export async function openShell(
  parts: Needs<Changing | "log" | "limits" | "store" | "proxy" | "clusterName">,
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
  const device = await deviceShown(parts, caller, terminal, { service, dbUser }).catch(
    async (error: unknown) => {
      // The socket is open, so this is past the door's record and ahead of the proxy's.
      if (!terminal.ended.aborted) await recordRefusal(parts, SHELL, actorOf(caller), {}, error);
      throw error;
    },
  );
  const dbName = request.db_name || dbUser;
  const webSession = sessionOf(caller);
  const login: Login = {
    get identity() {
      const held = withoutEndedRequests(registry, webSession.identity);
      const identity = { ...held, route: { service, dbRoles } };
      return device === undefined ? identity : withSessionMfa(identity, device);
    },
    ended: webSession.ended,
    watch: (watcher) => webSession.watch(watcher),
  };

  let accessRequests = login.identity.accessRequests;

  await runShell({
    input: terminal.input,
    output: terminal.output,
    signal: terminal.ended,
    // Policy, provisioning and audit are the proxy's, exactly as for psql.
    connect: () => {
      ({ accessRequests } = login.identity);
      return proxy.connectInProcess(login, peer);
    },
    session: {
      service,
      dbUser,
      dbName,
      user,
      dbRoles,
      get roles() {
        const held = withoutEndedRequests(registry, { ...login.identity, accessRequests });
        return resolveAccess(registry, held).roleNames;
      },
    },
    history: storedHistory(store, registry.get("user", user)),
    maxQueryChars: registry.setting("ui_config").spec.repl_max_query_chars,
  });
}

/** The ID of the device, if the database needs a second factor. */
async function deviceShown(
  parts: Needs<Changing | "log" | "limits">,
  caller: Caller,
  terminal: Terminal,
  { service, dbUser }: DatabaseRoute,
): Promise<string | undefined> {
  const { access } = caller;
  // With no database name, since \c can choose another.
  if (!needsSessionMfa(parts.registry, access, { service, dbUser })) return undefined;

  const need = sessionNeed(access, [service], false);
  const challenge = await challengeFor(parts, caller, need);
  const { proof, ...answer } = await terminal.ask(challenge);
  const mfaProof =
    proof ??
    (await answerChallenge(parts, caller, { ...answer, challenge: challenge.challenge })).proof;
  const device = await redeem(parts, { ...caller, mfaProof }, need);
  if (device !== undefined) return device.id;
  throw new PosternError("mfa_failed", "the proof is not for this session", "Connect again.");
}
