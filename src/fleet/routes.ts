import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { sendAndClose } from "../common/streams.js";
import { malformed, PATHS, type Call, type Purpose } from "../contract/agent-link.js";
import type { Carriers } from "../proxy/upstream/carriers.js";
import type { Database } from "../resources/kinds.js";
import type { Registry } from "../store/registry.js";
import { assign, type Assignment, type Route, type Standing } from "./assignment.js";
import { Carried } from "./carried.js";
import { firstToAnswer, inOrderOfMerit, type Answered } from "./fail-over.js";
import type { Link } from "./link.js";
import type { AgentRecord } from "./records.js";

/** For so long after an agent left, or this server started, a connection waits for the agent. */
const TIME_TO_RETURN = 5 * SECOND;
const CLOUD_TOKEN_TIME = 20 * SECOND;

/** Puts the agents' databases in the registry, and finds the way to each. */
export class Routes implements Carriers {
  private assignment: Assignment = assign([], []);
  private registered: readonly Database[] = [];
  /**
   * A session or a check can hold such a database after its agent has dropped it, and the server
   * must not dial it even then. It is known by its metadata, which a copy with another spec shares.
   */
  private readonly everCarried = new WeakSet<Database["metadata"]>();
  private readonly started = Date.now();

  constructor(
    private readonly registry: Registry,
    private readonly agents: () => readonly AgentRecord[],
    /** An agent's tunnels that are in working order. */
    private readonly linksOf: (agentId: string) => Link[],
  ) {}

  /** Whether administrators have changed a database since the last `update`. */
  isOutdated(): boolean {
    const now = this.listRegistered();
    return now.length !== this.registered.length || now.some((db, i) => db !== this.registered[i]);
  }

  update(): void {
    this.registered = this.listRegistered();
    this.assignment = assign(this.registered, this.agents());
    const { routes } = this.assignment;
    this.registry.setReported(
      [...routes.values()].filter((route) => route.isReported).map((route) => this.current(route)),
    );
    for (const name of routes.keys()) {
      const database = this.registry.get("db", name);
      if (database !== undefined) this.everCarried.add(database.metadata);
    }
  }

  /** With `changed`, as it would be if that took the place of the agent's record. */
  standingOf(agentId: string, changed?: AgentRecord): Standing {
    const { standings } = changed
      ? assign(
          this.listRegistered(),
          this.agents().map((each) => (each.id === agentId ? changed : each)),
        )
      : this.assignment;
    return standings.get(agentId) ?? { serving: [], refused: [] };
  }

  carries(database: Database): boolean {
    if (this.routeTo(database) !== undefined) return true;
    const { metadata } = database;
    const isServersOwn = this.registry.get("db", metadata.name)?.metadata === metadata;
    return !isServersOwn && this.everCarried.has(metadata);
  }

  /** The tunnels that lead to it. What a probe found holds only while these stay the same. */
  linksTo(database: Database, purpose: Purpose = "probe"): Link[] {
    return (this.routeTo(database)?.carriers ?? [])
      .flatMap(({ agent }) => this.linksOf(agent.id))
      .filter((link) => purpose === "upkeep" || !link.isDraining);
  }

  async open(database: Database, purpose: Purpose, signal: AbortSignal): Promise<Duplex> {
    return new Carried((await this.ask(PATHS.dial, { database, purpose }, signal)).stream);
  }

  async cloudToken(database: Database, dbUser: string): Promise<string> {
    const call: Call = { database, purpose: "upkeep", db_user: dbUser };
    const signal = AbortSignal.timeout(CLOUD_TOKEN_TIME);
    const { answer, stream } = await this.ask(PATHS.cloudToken, call, signal).catch(
      (error: unknown) => {
        throw error instanceof PosternError ? error : noAgent(database, "answered in time");
      },
    );
    sendAndClose(stream);
    if (typeof answer.token !== "string") throw malformed("holds no token");
    return answer.token;
  }

  private async ask(path: string, call: Call, signal: AbortSignal): Promise<Answered> {
    const { database, purpose } = call;
    let links = this.linksTo(database, purpose);
    const deadline = Date.now() + TIME_TO_RETURN;
    while (links.length === 0) {
      if (purpose === "probe" || Date.now() > deadline || !this.mayReturn(database)) {
        throw noAgent(database, "is connected");
      }
      await sleep(50, undefined, { signal });
      links = this.linksTo(database, purpose);
    }
    const { credentials, ...spec } = database.spec;
    const told = { ...call, database: { ...database, spec } };
    return firstToAnswer(inOrderOfMerit(links), path, told, signal);
  }

  private mayReturn(database: Database): boolean {
    return (this.routeTo(database)?.carriers ?? []).some(
      ({ agent }) => Date.now() - Math.max(agent.seen, this.started) < TIME_TO_RETURN,
    );
  }

  private routeTo({ metadata, spec }: Database): Route | undefined {
    const route = this.assignment.routes.get(metadata.name);
    return route?.carriers[0].database.spec.uri === spec.uri ? route : undefined;
  }

  /** Dynamic labels and passwords come from the earliest agent that is still there to report them. */
  private current({ carriers }: Route): Database {
    const present = carriers.find(({ agent }) => this.linksOf(agent.id).length > 0);
    return (present ?? carriers[0]).database;
  }

  private listRegistered(): Database[] {
    return this.registry.list("db").filter((database) => !this.registry.isReported(database));
  }
}

function noAgent({ metadata }: Database, what: string): PosternError {
  return new PosternError(
    "unreachable",
    `no agent of database "${metadata.name}" ${what}`,
    "Try again, or ask an administrator to run: postern agents ls",
  );
}
