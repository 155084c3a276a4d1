// A login by single sign-on has three steps, and each may reach another server:
//   begin    the client gets a secret, and its browser goes to the provider;
//   answer   the provider's answer is verified, and the browser is sent on with a code;
//   redeem   the code and the secret together give the outcome.
// A link that is passed on brings the code to someone else's browser, and so yields nothing.
import type { Actor } from "../../audit/resource-changes.js";
import { MINUTE } from "../../common/duration.js";
import { PosternError, type ErrorCode } from "../../common/errors.js";
import type { SsoProof, SsoStart } from "../../contract/sso.js";
import { returnUrlOf } from "../../identity/sso/addresses.js";
import { providerOf } from "../../identity/sso/load.js";
import type { Challenge, Vouched } from "../../identity/sso/provider.js";
import { Tickets } from "../../identity/sso/tickets.js";
import type { Findings } from "../../identity/sso/verdict.js";
import { digestOf, newToken } from "../../identity/tokens.js";
import { isConnector, type Connector } from "../../resources/connectors.js";
import { formatId, type Resource } from "../../resources/kinds.js";
import type { ConnectorKind } from "../../resources/kinds/connector-fields.js";
import type { ResourceView } from "../../resources/view.js";
import type { Store } from "../../store/store.js";
import type { Needs } from "../action.js";
import { loginAttempt, type Client, type LoginAttempt } from "../caller.js";
import { refuse } from "../refuse.js";

export const TIME_AT_PROVIDER = { cli: 3 * MINUTE, test: 3 * MINUTE, web: 10 * MINUTE };
const TIME_TO_REDEEM = MINUTE;

export type SigningOn = "store" | "registry" | "log" | "limits" | "publicAddress";

/** `next` takes the code. */
export type Purpose = { readonly next: string } & (
  | { readonly for: "cli" }
  | { readonly for: "web"; readonly landing: string }
  | {
      readonly for: "test";
      readonly resources: readonly Resource[];
      readonly tester: string;
      readonly actor?: Actor;
    }
);

interface Attempt<P extends Purpose = Purpose> {
  readonly purpose: P;
  readonly connector: { readonly kind: ConnectorKind; readonly name: string };
  readonly returnUrl: string;
  readonly secretDigest: string;
}

interface Outcome<P extends Purpose = Purpose> extends Attempt<P> {
  readonly result: Vouched | { code: ErrorCode; message: string; hint: string };
}

/** As much as is known of a login that fails. */
interface About {
  readonly connector: { readonly kind: ConnectorKind; readonly name?: string };
  readonly purpose?: Purpose;
}

export interface VouchedLogin {
  readonly connector: Connector;
  readonly returnUrl: string;
  readonly vouched: Vouched;
}

const pendingIn = (store: Store): Tickets<Attempt & Omit<Challenge, "state">> =>
  new Tickets(store, "pending");
const outcomesIn = (store: Store): Tickets<Outcome> => new Tickets(store, "outcome");

export async function beginAttempt(
  parts: Needs<SigningOn>,
  client: Client,
  connector: Connector,
  purpose: Purpose,
  secret = newToken(),
): Promise<SsoStart> {
  const { store, publicAddress, limits } = parts;
  limits.signOns.take(client.peer.remote.host);
  const attempt: Attempt = {
    purpose,
    connector: { kind: connector.kind, name: connector.metadata.name },
    returnUrl: returnUrlOf(connector, publicAddress, client.host),
    secretDigest: digestOf(secret),
  };
  const [state, nonce, verifier] = [newToken(), newToken(), newToken()];
  const departure = await guarded(parts, client, attempt, async () =>
    (await providerOf(connector, attempt.returnUrl, store)).begin({ state, nonce, verifier }),
  );
  await pendingIn(store).issue(
    { ...attempt, nonce, verifier },
    TIME_AT_PROVIDER[purpose.for],
    state,
  );
  return { ...departure, secret };
}

/** Gives the address that the browser goes on to, or undefined if no login has this state. */
export async function answerAttempt(
  parts: Needs<SigningOn>,
  client: Client,
  kind: ConnectorKind,
  state: string,
  answer: URLSearchParams,
): Promise<string | undefined> {
  const { store, registry } = parts;
  const pending = await pendingIn(store).take(state);
  if (pending?.connector.kind !== kind) return undefined;
  const { nonce, verifier, ...attempt } = pending;
  const verify = async (): Promise<Vouched> => {
    const provider = await providerOf(
      currentConnector(registry, attempt),
      attempt.returnUrl,
      store,
    );
    return provider.verify(answer, { state, nonce, verifier });
  };
  const result = await guarded(parts, client, attempt, verify).catch((error: unknown) => {
    if (!(error instanceof PosternError)) throw error;
    return { code: error.code, message: error.message, hint: error.hint };
  });
  const code = await outcomesIn(store).issue({ ...attempt, result }, TIME_TO_REDEEM);
  return `${attempt.purpose.next}?code=${code}`;
}

export async function redeemAttempt<For extends Purpose["for"]>(
  parts: Needs<SigningOn>,
  client: Client,
  wanted: For,
  { code, secret }: SsoProof,
): Promise<Outcome<Purpose & { for: For }>> {
  const outcome = await outcomesIn(parts.store).take(code);
  if (outcome === undefined) throw loginOver();
  if (outcome.purpose.for === wanted && outcome.secretDigest === digestOf(secret)) {
    return outcome as Outcome<Purpose & { for: For }>;
  }
  const elsewhere = new PosternError(
    "not_found",
    "this login was begun in another browser or terminal",
    "Start one yourself, with cookies allowed. Never use a login link that someone sent you.",
  );
  return guarded(parts, client, outcome, () => Promise.reject(elsewhere));
}

/** What the provider vouched for. Throws the outcome's failure, which is on record already. */
export async function vouchedIn(
  parts: Needs<SigningOn>,
  client: Client,
  outcome: Outcome,
): Promise<VouchedLogin> {
  const { result, returnUrl } = outcome;
  if ("code" in result) throw new PosternError(result.code, result.message, result.hint);
  const connector = await guarded(parts, client, outcome, () =>
    currentConnector(parts.registry, outcome),
  );
  return { connector, returnUrl, vouched: result };
}

/** Runs a step that a stranger can make fail, and counts a failure against their address. */
export async function counted<T>(
  { limits }: Needs<"limits">,
  client: Client,
  step: () => T | Promise<T>,
): Promise<T> {
  // Taken first and given back on success, so that parallel tries are counted too.
  const giveBack = limits.failedSignOns.take(client.peer.remote.host);
  const result = await step();
  giveBack();
  return result;
}

/** Like `counted`, and a failure is recorded. A test's is recorded with its report. */
export function guarded<T>(
  parts: Needs<"limits" | "log">,
  client: Client,
  { connector, purpose }: About,
  step: () => T | Promise<T>,
): Promise<T> {
  return counted(parts, client, async () => {
    parts.log.requireWritable();
    try {
      return await step();
    } catch (error) {
      if (purpose?.for === "test") throw error;
      return refuse(parts, error, signOnAttempt(client, connector));
    }
  });
}

export function signOnAttempt(
  client: Client,
  connector: About["connector"],
  { name = "", claims, appliedRules, roles }: Partial<Findings> = {},
): LoginAttempt {
  return {
    ...loginAttempt(client, name, connector.kind),
    connector_id: connector.name,
    attributes: claims,
    applied_login_rules: appliedRules,
    user_roles: roles,
  };
}

export function loginOver(): PosternError {
  return new PosternError(
    "not_found",
    "this login has expired, is over, or was not begun here",
    "Start it again.",
  );
}

/** It may have been changed or removed since the login began. */
function currentConnector(view: ResourceView, { purpose, connector: id }: Attempt): Connector {
  const connector =
    purpose.for === "test" ? purpose.resources.find(isConnector) : view.get(id.kind, id.name);
  if (connector !== undefined) return connector;
  throw new PosternError(
    "access_denied",
    `${formatId(id)} has been removed`,
    "Log in another way.",
  );
}
