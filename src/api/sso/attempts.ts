// A login by single sign-on has three steps, and each may reach another server:
//   begin    the client gets a secret, and its browser goes to the provider;
//   answer   the provider's answer is verified, and the browser is sent on with a code;
//   redeem   the code and the secret together give the outcome.
// A link that is passed on brings the code to someone else's browser, and so yields nothing.
import { MINUTE } from "../../common/duration.js";
import { PosternError, toPosternError, type ErrorCode } from "../../common/errors.js";
import type { SsoProof, SsoStart } from "../../contract/sso.js";
import { returnUrlOf } from "../../identity/sso/addresses.js";
import { providerOf } from "../../identity/sso/load.js";
import type { Challenge, Vouched } from "../../identity/sso/provider.js";
import { Tickets } from "../../identity/sso/tickets.js";
import { digestOf, newToken } from "../../identity/tokens.js";
import { isConnector, type Connector } from "../../resources/connectors.js";
import { formatId, type Resource } from "../../resources/kinds.js";
import type { ConnectorKind } from "../../resources/kinds/connector-fields.js";
import { requireAuditLog } from "../audited.js";
import type { Client } from "../caller.js";
import type { ApiContext } from "../context.js";
import { RateLimit } from "../rate-limit.js";
import { recordLogin } from "./events.js";
import type { VouchedLogin } from "./log-in.js";

const STARTS_PER_MINUTE = 300;
const FAILURES_PER_MINUTE = 60;
export const TIME_AT_PROVIDER = { cli: 3 * MINUTE, test: 3 * MINUTE, web: 10 * MINUTE };
const TIME_TO_REDEEM = MINUTE;

/** `next` takes the code. */
export type Purpose = { readonly next: string } & (
  | { readonly for: "cli" }
  | { readonly for: "web"; readonly landing: string }
  | { readonly for: "test"; readonly resources: readonly Resource[]; readonly tester: string }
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

export class Attempts {
  private readonly pending: Tickets<Attempt & Omit<Challenge, "state">>;
  private readonly outcomes: Tickets<Outcome>;
  private readonly starts = new RateLimit(STARTS_PER_MINUTE, "single sign-ons");
  private readonly failures = new RateLimit(FAILURES_PER_MINUTE, "failed single sign-ons");

  constructor(private readonly context: ApiContext) {
    this.pending = new Tickets(context.store, "pending");
    this.outcomes = new Tickets(context.store, "outcome");
  }

  async begin(
    client: Client,
    connector: Connector,
    purpose: Purpose,
    { host, secret = newToken() }: { host?: string; secret?: string },
  ): Promise<SsoStart> {
    const { store, publicAddress } = this.context;
    this.starts.take(client.peer.remote.host);
    const attempt: Attempt = {
      purpose,
      connector: { kind: connector.kind, name: connector.metadata.name },
      returnUrl: returnUrlOf(connector, publicAddress, host),
      secretDigest: digestOf(secret),
    };
    const [state, nonce, verifier] = [newToken(), newToken(), newToken()];
    const departure = await this.guarded(client, attempt, async () =>
      (await providerOf(connector, attempt.returnUrl, store)).begin({ state, nonce, verifier }),
    );
    await this.pending.issue({ ...attempt, nonce, verifier }, TIME_AT_PROVIDER[purpose.for], state);
    return { ...departure, secret };
  }

  /** Gives the address that the browser goes on to, or undefined if no login has this state. */
  async answer(
    client: Client,
    kind: ConnectorKind,
    state: string,
    answer: URLSearchParams,
  ): Promise<string | undefined> {
    const pending = await this.pending.take(state);
    if (pending?.connector.kind !== kind) return undefined;
    const { nonce, verifier, ...attempt } = pending;
    const verify = async (): Promise<Vouched> => {
      const connector = this.connectorOf(attempt);
      const provider = await providerOf(connector, attempt.returnUrl, this.context.store);
      return provider.verify(answer, { state, nonce, verifier });
    };
    const result = await this.guarded(client, attempt, verify).catch((error: unknown) => {
      if (!(error instanceof PosternError)) throw error;
      return { code: error.code, message: error.message, hint: error.hint };
    });
    const code = await this.outcomes.issue({ ...attempt, result }, TIME_TO_REDEEM);
    return `${attempt.purpose.next}?code=${code}`;
  }

  async redeem<For extends Purpose["for"]>(
    client: Client,
    wanted: For,
    { code, secret }: SsoProof,
  ): Promise<Outcome<Purpose & { for: For }>> {
    const outcome = await this.outcomes.take(code);
    if (outcome === undefined) throw loginOver();
    if (outcome.purpose.for === wanted && outcome.secretDigest === digestOf(secret)) {
      return outcome as Outcome<Purpose & { for: For }>;
    }
    const elsewhere = new PosternError(
      "not_found",
      "this login was begun in another browser or terminal",
      "Start one yourself, with cookies allowed. Never use a login link that someone sent you.",
    );
    return this.refuse(client, outcome, elsewhere);
  }

  /** What the provider vouched for. Throws the outcome's failure, which is on record already. */
  async open(client: Client, outcome: Outcome): Promise<VouchedLogin> {
    const { result, returnUrl } = outcome;
    if ("code" in result) throw new PosternError(result.code, result.message, result.hint);
    const connector = await this.guarded(client, outcome, () => this.connectorOf(outcome));
    return { connector, returnUrl, vouched: result };
  }

  /** Runs a step that a stranger can make fail, and counts a failure against their address. */
  async counted<T>(client: Client, step: () => T | Promise<T>): Promise<T> {
    // Taken first and given back on success, so that parallel tries are counted too.
    const giveBack = this.failures.take(client.peer.remote.host);
    const result = await step();
    giveBack();
    return result;
  }

  /** Like `counted`, and a failure is recorded. A test's is recorded with its report. */
  guarded<T>(client: Client, about: About, step: () => T | Promise<T>): Promise<T> {
    return this.counted(client, async () => {
      requireAuditLog(this.context);
      try {
        return await step();
      } catch (error) {
        if (about.purpose?.for !== "test") {
          await recordLogin(this.context, client, about.connector, {}, toPosternError(error));
        }
        throw error;
      }
    });
  }

  refuse(client: Client, about: About, cause: PosternError): Promise<never> {
    return this.guarded(client, about, () => Promise.reject(cause));
  }

  /** As it is now: it may have been changed or removed since the login began. */
  private connectorOf({ purpose, connector: id }: Attempt): Connector {
    const connector =
      purpose.for === "test"
        ? purpose.resources.find(isConnector)
        : this.context.registry.get(id.kind, id.name);
    if (connector !== undefined) return connector;
    throw new PosternError(
      "access_denied",
      `${formatId(id)} has been removed`,
      "Log in another way.",
    );
  }
}

export function loginOver(): PosternError {
  return new PosternError(
    "not_found",
    "this login has expired, is over, or was not begun here",
    "Start it again.",
  );
}
