import { PosternError } from "../common/errors.js";
import type { Batch, MfaChallenge } from "../contract/mfa.js";
import type { Input, Output, Route } from "../contract/routes.js";

/** The part of `ApiClient` through which a challenge is fetched and answered. */
export interface RouteCaller {
  call<R extends Route>(route: R, input: Input<R>): Promise<Output<R>>;
}

/** Has the person answer a challenge, and gives the proof. */
export type MfaAsker = (challenge: MfaChallenge, api: RouteCaller) => Promise<string>;

let asker: MfaAsker | undefined;

/** Without one, a request that needs a second factor fails with `mfa_required`. */
export function setMfaAsker(ask: MfaAsker | undefined): void {
  asker = ask;
}

export function isMfaAskable(): boolean {
  return asker !== undefined;
}

/** The proof that one request sends, or that several share. It is kept in memory alone. */
export class HeldProof {
  token: string | undefined;
  private asking: Promise<void> | undefined;
  private instead: string | undefined;

  /** With a batch, one answer serves all of it. */
  constructor(private readonly batch?: Batch) {}

  /** Asks now, if the batch will need a second factor. */
  async prepare(api: RouteCaller): Promise<this> {
    await this.ask(api, undefined);
    return this;
  }

  /** After the server has refused `sent`. Requests that are refused together share one prompt. */
  async renew(api: RouteCaller, challenge: MfaChallenge, sent: string | undefined): Promise<void> {
    if (this.token !== sent) return;
    if (this.instead !== undefined) {
      const message = `a second factor is needed to ${challenge.purpose}`;
      throw new PosternError("mfa_required", message, this.instead);
    }
    await (this.asking ??= this.ask(api, challenge).finally(() => (this.asking = undefined)));
  }

  /** For when the terminal is not ours to ask at. `instead` is the person's next step. */
  stopAsking(instead: string): this {
    this.instead = instead;
    return this;
  }

  private async ask(api: RouteCaller, otherwise: MfaChallenge | undefined): Promise<void> {
    const { mfa: challenge = otherwise } = this.batch
      ? await api.call("POST /v1/mfa/challenges", this.batch)
      : {};
    if (challenge !== undefined) this.token = await asker?.(challenge, api);
  }
}
