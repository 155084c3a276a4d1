// A random set-up and history. Each step is drawn with a look at the world so far, so that most of them bite.
import { connectionsOf } from "./compare-reports.js";
import {
  drawGrant,
  drawImportRule,
  drawPrivilege,
  drawRole,
  drawRolesOfUser,
  drawThing,
  IMPORT_ALL,
  LENT_ROLES,
  ROLES,
  RULES,
} from "./draw-parts.js";
import { loginsOf, mayRequest, nameOf } from "./manual/people.js";
import { ADMIN, DATABASES, PEOPLE, SHARED_ACCOUNTS, type Attempt } from "./manual/world.js";
import type { Random } from "./random.js";
import type { Run, Step } from "./run.js";

const RULE = "db_object_import_rule";
const MOST_SESSIONS = 4;

/** Steps are dealt from a shuffled deck of these, so that even a short run has the rare kinds. */
const DECK = {
  connect: 26,
  leave: 7,
  editRole: 16,
  editUser: 9,
  editRule: 11,
  editDatabase: 1,
  revert: 6,
  replaceUser: 3,
  request: 10,
  approve: 12,
  endRequest: 4,
  expire: 1,
  lock: 6,
  unlock: 7,
  create: 9,
  drop: 3,
  addColumn: 3,
  grant: 10,
  revoke: 3,
  grantToSelf: 5,
  setDefault: 3,
  startInsert: 4,
  crash: 1,
  loseStore: 1,
};

export class Dealer {
  private deck: string[] = [];
  /** The cards that must come next. */
  private planned: string[] = [];
  private named = 0;

  constructor(
    private readonly random: Random,
    private readonly run: Run,
    /** Keeps several sessions open. Otherwise most last a step or two, and accounts are often idle. */
    private readonly isCrowded: boolean,
  ) {}

  *setUp(): Generator<Step> {
    const { random } = this;
    const { world } = this.run;
    for (const name of ROLES)
      yield { do: "edit", kind: "role", name, spec: drawRole(random, name) };
    for (const name of PEOPLE)
      yield { do: "edit", kind: "user", name, spec: { roles: drawRolesOfUser(random) } };
    if (random.chance(0.9)) yield { do: "edit", kind: RULE, name: "all", spec: IMPORT_ALL };
    for (const name of random.some(RULES))
      yield { do: "edit", kind: RULE, name, spec: drawImportRule(random) };
    for (const db of DATABASES) {
      for (const each of random.several(3, 6, () => db))
        yield { do: "create", thing: drawThing(random, world, each) };
    }
    for (const grant of random.several(2, 8, () => drawGrant(random, world)))
      yield { do: "grant", grant };
  }

  /** Takes the first card that can be played, and gives its step. */
  async play(take: (step: Step) => Promise<boolean>): Promise<Step> {
    for (;;) {
      for (const pile of [this.planned, this.deck]) {
        for (let place = 0; place < pile.length; place++) {
          const step = this.draw(pile[place]);
          const isTaken = step && (await take(step));
          if (isTaken || pile === this.planned) pile.splice(place--, 1);
          if (isTaken) return this.planAfter(step);
        }
      }
      const cards = Object.entries(DECK).flatMap(([card, count]) => Array(count).fill(card));
      this.deck = this.random.shuffled(cards);
    }
  }

  /** Fresh connections for someone whom the step touches, and now and then for one more. */
  triesAfter(step: Step): Attempt[] {
    const { random } = this;
    const { world } = this.run;
    const named = [
      step.user,
      step.name,
      step.target?.user,
      step.grant?.to,
      world.requests[step.id]?.user,
      this.lastUser,
    ];
    const holds = (user) =>
      loginsOf(world, user).some(({ requests = [], as }) =>
        [world.specs.user[user].roles, as?.roles, ...requests.map((id) => world.requests[id].roles)]
          .flat()
          .includes(step.name ?? step.target?.role),
      );
    const touched =
      named.find((name) => PEOPLE.includes(name)) ?? random.pick(PEOPLE.filter(holds));
    const db = step.db ?? step.thing?.db ?? step.grant?.db;
    this.lastUser = undefined;
    return [...(touched || db ? [this.attempt(touched, db)] : []), this.attempt()].slice(
      0,
      random.chance(0.3) ? 2 : 1,
    );
  }

  private lastUser?: string;

  private planAfter(step: Step): Step {
    const { random } = this;
    if (step.do === "loseStore") {
      this.planned = [
        "editRule",
        random.pick(["lock", "editRole", "create"]),
        "editRule",
        ...(random.chance(0.4) ? ["watch"] : []),
        "regainStore",
      ];
    } else if (this.planned.length === 0) {
      if (step.do === "startInsert")
        this.planned = [random.pick(["lockBusy", "lockBusy", "editUser"])];
      if (step.do === "request" && random.chance(0.6)) this.planned = ["approve"];
      if (step.do === "lock" && random.chance(0.5)) this.planned = ["unlock"];
      if (step.do === "grantToSelf" && random.chance(0.1)) this.planned = ["crash"];
      const isQuiet = this.isCrowded && Object.keys(this.run.sessions).length < 2;
      if (isQuiet && random.chance(0.4)) this.planned.push("connect");
    }
    return step;
  }

  /** Mostly someone who can connect. */
  private someone(): string {
    const admitted = PEOPLE.filter((user) => connectionsOf(this.run.world, { user }).length > 0);
    return this.random.maybe(0.8, () => this.random.pick(admitted)) ?? this.random.pick(PEOPLE);
  }

  /** Mostly one that the manual allows. */
  private attempt(user = this.someone(), db?: string): Attempt {
    const { random } = this;
    const { world, stage } = this.run;
    const [plain, ...others] = loginsOf(world, user);
    const stray = () => ({ user, as: { user: random.pick(PEOPLE), roles: random.some(ROLES, 2) } });
    const byRequest = others.filter(({ as }) => !as);
    const login =
      random.maybe(0.03, stray) ??
      random.pick([
        plain,
        plain,
        random.pick(byRequest),
        random.pick(byRequest),
        random.pick(others),
      ]) ??
      plain;
    const allowed = random.maybe(0.85, () =>
      random.pick(connectionsOf(world, login, db ? [db] : DATABASES, SHARED_ACCOUNTS)),
    );
    return {
      login,
      account:
        allowed?.account ??
        random.pick([nameOf(login), nameOf(login), ...SHARED_ACCOUNTS, ADMIN, random.pick(PEOPLE)]),
      db: allowed?.db ?? db ?? random.pick(DATABASES),
      server: stage.relay.isCut ? 0 : random.pick([0, 1]),
    };
  }

  private draw(card: string): Step | undefined {
    const { random, run } = this;
    const { world } = run;
    const fresh = (prefix: string) => `${prefix}${++this.named}`;
    const sessionWhere = (fits = (session) => Boolean(session)) => {
      const id = random.pick(Object.keys(run.sessions).filter((each) => fits(run.sessions[each])));
      this.lastUser = run.sessions[id]?.login.user;
      return id;
    };
    const requestsIn = (...states: string[]) =>
      Object.keys(world.requests).filter((id) => states.includes(world.requests[id].state));
    const [user, thing] = [random.pick(PEOPLE), random.pick(world.things)];
    const askable = LENT_ROLES.filter((role) => mayRequest(world, user, role));
    this.lastUser = undefined;

    const isEnding = card === "leave" || card === "startInsert";
    if (isEnding && this.isCrowded && Object.keys(run.sessions).length < 3) return undefined;

    switch (card) {
      case "connect":
        return Object.keys(run.sessions).length < MOST_SESSIONS
          ? { do: card, id: fresh("session"), attempt: this.attempt() }
          : undefined;
      case "leave":
        return { do: card, id: sessionWhere() };
      case "editRole": {
        const name = random.pick(ROLES);
        const [spec, other] = [structuredClone(world.specs.role[name]), drawRole(random, name)];
        for (const side of random.several(1, 3, () => random.pick(["allow", "allow", "deny"]))) {
          const field = random.pick([
            ...Object.keys(other[side]),
            "db_permissions",
            "db_permissions",
          ]);
          spec[side][field] = other[side][field];
        }
        if (random.chance(0.15)) spec.options = other.options;
        return { do: "edit", kind: "role", name, spec };
      }
      case "editUser":
        return { do: "edit", kind: "user", name: user, spec: { roles: drawRolesOfUser(random) } };
      case "editRule":
        return {
          do: "edit",
          kind: RULE,
          name: random.pick(RULES),
          spec: random.maybe(0.8, () => drawImportRule(random)),
        };
      case "editDatabase":
        return {
          do: "edit",
          kind: "db",
          name: "main",
          spec: { env: world.specs.db.main.env === "test" ? "prod" : "test" },
        };
      case "revert":
        return { do: card, resource: random.pick(Object.keys(run.journal)) };
      case "replaceUser":
        return {
          do: card,
          user: random.pick(world.accounts) ?? user,
          roles: drawRolesOfUser(random),
        };
      case "request": {
        const open = requestsIn("pending", "approved").filter(
          (id) => world.requests[id].user === user,
        );
        if (open.length >= 2 || (askable.length === 0 && random.chance(0.8))) return undefined;
        return {
          do: card,
          id: fresh("request"),
          user,
          roles: random.some(askable.length > 0 && random.chance(0.9) ? askable : LENT_ROLES),
        };
      }
      case "approve": {
        const logins = PEOPLE.flatMap((each) => loginsOf(world, each));
        return {
          do: card,
          id: random.pick(requestsIn("pending")),
          by: random.maybe(0.55, () => random.pick(logins)),
          outright: random.chance(0.5),
        };
      }
      case "endRequest": {
        const inUse = Object.values(run.sessions).flatMap(({ login }) => login.requests ?? []);
        return {
          do: card,
          id: random.pick(inUse) ?? random.pick(requestsIn("approved")),
          denied: random.chance(0.3),
        };
      }
      case "expire": {
        const attempt = { ...this.attempt(user), login: { user }, account: user };
        return askable.length > 0
          ? { do: card, id: fresh("request"), roles: random.some(askable), attempt }
          : undefined;
      }
      case "lock":
      case "lockBusy": {
        const login = run.sessions[sessionWhere((session) => card === "lock" || session.busyWith)]
          ?.login ?? { user };
        const access_request = random.pick(login.requests ?? requestsIn("approved"));
        const targets = [
          { user: login.user },
          { user: nameOf(login) },
          { role: random.pick(ROLES) },
          ...(access_request ? [{ access_request }] : []),
        ];
        if (Object.keys(world.locks).length >= 2) return undefined;
        return {
          do: "lock",
          id: fresh("lock"),
          target: card === "lock" ? random.pick(targets) : targets[0],
        };
      }
      case "unlock":
        return { do: card, id: random.pick(Object.keys(world.locks)) };
      case "create":
        return { do: card, thing: drawThing(random, world, random.pick(DATABASES)) };
      case "drop":
        return thing && { do: card, db: thing.db, name: thing.name };
      case "addColumn":
        return (
          thing && { do: card, db: thing.db, name: thing.name, column: random.pick(["c", "d"]) }
        );
      case "grant":
        return { do: card, grant: drawGrant(random, world) };
      case "revoke":
        return world.grants.length > 0
          ? { do: card, grant: { ...random.pick(world.grants), passing: undefined } }
          : undefined;
      case "grantToSelf": {
        const id = sessionWhere(({ terms }) => terms.dbRoles.includes("keeper"));
        const table = random.pick(
          world.things.filter(({ db, owner }) => db === run.sessions[id]?.db && owner === "keeper"),
        );
        return table && { do: card, id, ...drawPrivilege(random, table) };
      }
      case "setDefault": {
        const setting = random.pick([
          "work_mem = '5MB'",
          "search_path = one",
          "pg_trgm.similarity_threshold = 0.01",
        ]);
        return { do: card, id: sessionWhere(), setting, inDatabase: random.chance(0.3) };
      }
      case "startInsert":
        return { do: card, id: sessionWhere(), catchesCancels: random.chance(0.4) };
      case "crash": {
        const id = sessionWhere(({ terms }) => terms.mode);
        return id && { do: card, server: run.sessions[id].server };
      }
      case "loseStore":
        return (
          sessionWhere(
            ({ terms, server, busyWith }) => terms.mode && server === 1 && !busyWith,
          ) && {
            do: card,
          }
        );
      default:
        return { do: card };
    }
  }
}
