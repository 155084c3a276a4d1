// One scenario on the stage: takes each step, and then compares.
import { setTimeout as sleep } from "node:timers/promises";
import { compareReports } from "./compare-reports.js";
import {
  compareIdleAccounts,
  compareNewSession,
  compareOpenSessions,
  endSessions,
  wordingOf,
} from "./compare-sessions.js";
import { exists, termsFor } from "./manual/people.js";
import { unique, World, type Attempt, type Login, type Terms } from "./manual/world.js";
import { apply, POLICY_STEPS } from "./policy-steps.js";
import { SCHEMA_STEPS } from "./schema-steps.js";
import { SESSION_STEPS } from "./session-steps.js";
import type { Stage } from "./stage.js";

/** Each gives false, and does nothing, where the step has no meaning. So any step can be left out. */
export const STEPS = { ...POLICY_STEPS, ...SCHEMA_STEPS, ...SESSION_STEPS };

/** `tries` has the fresh connections that are tried afterwards. */
export type Step = { do: keyof typeof STEPS; tries?: Attempt[] } & Record<string, unknown>;

export interface Difference {
  /** The same for two cases of one fault. */
  kind: string;
  detail: string;
  /** How many steps of the history lead to it. */
  step: number;
}

export interface Session extends Attempt {
  client;
  pid: number;
  terms: Terms;
  wording: string;
  /** What it could do when last asked. */
  rights?: string[];
  /** While a statement runs, what postern had granted at its start. */
  busyWith?: string[];
  /** The time of DDL that may not have reached it yet. */
  behindSince?: number;
  /** No command's return marks the moment at which it must end. */
  mayLag?: boolean;
  /** Its terms changed while its server had no store. */
  isInDoubt?: boolean;
}

export class Run {
  readonly world = new World();
  readonly differences: Difference[] = [];
  readonly sessions: Record<string, Session> = {};
  /** The accounts in use, with the modes of their sessions. */
  readonly activeAccounts = new Map<string, Set<string>>();
  readonly certificates = new Map<string, object>();
  /** What the server calls the scenario's requests and locks. */
  readonly requests: Record<string, { id: string; expires: string }> = {};
  readonly lockNames: Record<string, string> = {};
  /** Each resource's last change, with the spec that a revert brings back. */
  readonly journal = {};
  /** False during the set-up, when previews and reports are left out. */
  isJudging = false;
  step = 0;
  /** The set-up's edits, until `begin` sends them together. */
  firstEdits?: Step[] = [];

  /** `patience` is how long a condition may take to come true, in ms. */
  constructor(
    readonly stage: Stage,
    private readonly patience: number,
    private readonly counts: Record<string, number> = {},
  ) {}

  count(what: string): void {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
  }

  differ(kind: string, detail: string): void {
    this.differences.push({ kind, detail, step: this.step });
  }

  async eventually(condition: () => Promise<boolean>): Promise<boolean> {
    const deadline = Date.now() + this.patience;
    for (let pause = 4; !(await condition()); pause = Math.min(pause * 1.5, 100)) {
      if (Date.now() > deadline) return false;
      await sleep(pause);
    }
    return true;
  }

  /** Ends the set-up. */
  async begin(): Promise<void> {
    if (this.firstEdits.length > 0) await apply(this.stage, this.firstEdits);
    this.firstEdits = undefined;
  }

  /** False if the step has no meaning here. */
  async take(step: Step): Promise<boolean> {
    if (!(await STEPS[step.do](this, step))) return false;
    await this.settle();
    if (this.isJudging) this.count(`step ${step.do}${step.kind ? ` ${step.kind}` : ""}`);
    return true;
  }

  async compare(tries: Attempt[] = []): Promise<void> {
    const attempts = tries.filter((attempt) => this.canTry(attempt));
    await compareOpenSessions(this);
    await compareIdleAccounts(this);
    if (this.isJudging) await compareReports(this, attempts);
    for (const attempt of attempts) {
      const session = await this.open(attempt);
      if (session) await this.close(session);
      await compareIdleAccounts(this);
    }
  }

  async settle(): Promise<void> {
    await endSessions(this);
    await compareIdleAccounts(this);
  }

  sessionsOf(account: string): Session[] {
    return Object.values(this.sessions).filter((session) => session.account === account);
  }

  isStranded({ server }: Attempt): boolean {
    return server === 1 && this.stage.relay.isCut;
  }

  canTry(attempt: Attempt): boolean {
    const { user, requests, as } = attempt.login;
    const isKnown = !as || (as.roles.length > 0 && this.world.specs.user[as.user]);
    return exists(this.world, { user, requests }) && Boolean(isKnown) && !this.isStranded(attempt);
  }

  /** For the API, or with `route` for the database. Signed in the way that its person would. */
  async certificateFor(login: Login, route?: object) {
    const { user, requests, as } = login;
    const key = JSON.stringify([login, route]);
    if (this.certificates.has(key)) return this.certificates.get(key);
    let signed;
    if (as || requests?.length > 0) {
      const signer = await this.certificateFor(as ? { user, requests } : { user });
      const body = as
        ? { user: as.user === user ? undefined : as.user, roles: as.roles }
        : { access_requests: requests.map((id) => this.requests[id].id) };
      signed = signer.context ? await this.stage.sign({ ...body, route }, signer.context) : signer;
    } else {
      signed = await this.stage.sign({ user, route });
    }
    if (signed.context && !as) this.certificates.set(key, signed);
    return signed;
  }

  /** Connects, and compares the outcome. With `expires`, the right may run out meanwhile. */
  async open(attempt: Attempt, expires?: number): Promise<Session | undefined> {
    const { login, account, db, server } = attempt;
    const terms = termsFor(this.world, login, account, db);
    const wording = terms && wordingOf(this.world, login, terms);
    const signed = await this.certificateFor(login, { db_service: "main" });
    const { client, refusal } = signed.context
      ? await this.stage.connect(server, signed.context, account, db)
      : signed;
    const who = `${JSON.stringify(login)} as ${account} in ${db}`;
    const how = login.as
      ? "by impersonation"
      : login.requests
        ? "by request"
        : terms?.mode
          ? "to an own account"
          : "";
    this.count(`connection ${client ? `allowed ${how || "to a shared account"}` : "refused"}`);

    if (!client) {
      // Simultaneous connections share the account, so they must agree.
      const disagrees = (other: Session) =>
        other.isInDoubt ||
        String(other.terms.dbRoles) !== String(terms.dbRoles) ||
        (other.db === db && other.wording !== wording);
      if (terms && !this.sessionsOf(account).some(disagrees) && !expires)
        this.differ("connection: wrongly refused", `${who}: ${refusal}`);
      return undefined;
    }
    const pid = await client.query("SELECT pg_backend_pid()").then(
      ({ rows }) => rows[0].pg_backend_pid,
      () => 0,
    );
    const session = { ...attempt, client, pid, terms, wording };
    if (!terms) {
      if (!expires) this.differ("connection: wrongly allowed", who);
      await this.close(session);
      return undefined;
    }
    if (terms.mode) {
      this.activeAccounts.set(
        account,
        new Set([...(this.activeAccounts.get(account) ?? []), terms.mode]),
      );
      this.world.accounts = unique([...this.world.accounts, account]);
    }
    if (!expires) await compareNewSession(this, session);
    return session;
  }

  async close(session: Session): Promise<void> {
    for (const [id, each] of Object.entries(this.sessions))
      if (each === session) delete this.sessions[id];
    // `pg` drops the socket if a statement is running.
    await session.client.end();
    if (!session.busyWith) return;
    if (!(await this.eventually(async () => !(await this.stage.dba.isRunning(session.pid))))) {
      this.differ("closed session: its statement runs on", `${session.account} in ${session.db}`);
    }
  }

  /** Leaves the stage empty. */
  async finish(): Promise<void> {
    await Promise.all(Object.values(this.sessions).map(({ client }) => client.end()));
    await this.stage.clear();
  }
}
