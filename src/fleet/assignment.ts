// Who serves which database. It rests on stored facts alone, so every server comes to the same.
import { isDeepStrictEqual } from "node:util";
import { groupBy } from "../common/group-by.js";
import type { Refusal } from "../contract/agent-link.js";
import { faultInCarrying } from "../policy/agent-scope.js";
import { compileLabelSelector } from "../policy/labels.js";
import type { Database } from "../resources/kinds.js";
import { originOf } from "../resources/origin.js";
import { addressKeys, isLoopbackKey } from "./addresses.js";
import type { AgentRecord, Claim } from "./records.js";

export interface Carrier {
  readonly agent: AgentRecord;
  readonly database: Database;
}

export interface Route {
  /** Whether the database comes from its agents' config files. */
  readonly isReported: boolean;
  /** The earliest first. */
  readonly carriers: readonly [Carrier, ...Carrier[]];
}

export interface Standing {
  readonly serving: Database[];
  readonly refused: Refusal[];
}

export interface Assignment {
  /** By the database's name. A server dials the others itself. */
  readonly routes: ReadonlyMap<string, Route>;
  /** By the agent's ID. */
  readonly standings: ReadonlyMap<string, Standing>;
}

type Bid = Claim & Carrier;
type Refuse = (carriers: readonly Carrier[], reason: string) => void;

/** `registered` are the databases that administrators made, which no agent's can displace. */
export function assign(
  registered: readonly Database[],
  agents: readonly AgentRecord[],
): Assignment {
  const standings = new Map<string, Standing>(
    agents.map(({ id, refused }) => [id, { serving: [], refused: [...refused] }]),
  );
  const refuse: Refuse = (carriers, reason) => {
    for (const { agent, database } of carriers) {
      standings.get(agent.id)?.refused.push({ database: database.metadata.name, reason });
    }
  };
  const routes = new Map<string, Route>();
  const serve = ([first, ...others]: readonly Carrier[], isReported: boolean): void => {
    if (first === undefined) return;
    routes.set(first.database.metadata.name, { isReported, carriers: [first, ...others] });
    for (const { agent, database } of [first, ...others]) {
      standings.get(agent.id)?.serving.push(database);
    }
  };

  for (const carriers of selected(registered, agents, refuse)) serve(carriers, false);
  const named = settleNames(registered, agents, refuse);
  for (const carriers of settleAddresses(registered, named, refuse)) serve(carriers, true);
  return { routes, standings };
}

/** For each stored database, the agents whose `db_service.resources` and tokens take it in. */
function selected(
  registered: readonly Database[],
  agents: readonly AgentRecord[],
  refuse: Refuse,
): Carrier[][] {
  const selecting = agents
    .filter(({ selectors }) => selectors.length > 0)
    .map((agent) => ({ agent, selectors: agent.selectors.map(compileLabelSelector) }));
  return registered
    .filter((database) => originOf(database) !== "config-file")
    .map((database) =>
      selecting.flatMap(({ agent, selectors }) => {
        if (!selectors.some((matches) => matches(database.metadata.labels))) return [];
        const fault = faultInCarrying(agent.scope, database);
        if (fault === undefined) return [{ agent, database }];
        refuse([{ agent, database }], fault);
        return [];
      }),
    );
}

/** A name is its first claimant's, and is shared with those who say the same of it. */
function settleNames(
  registered: readonly Database[],
  agents: readonly AgentRecord[],
  refuse: Refuse,
): Bid[][] {
  const taken = new Set(registered.map(({ metadata }) => metadata.name));
  const bids = agents
    .flatMap((agent) => agent.claims.map((claim) => ({ ...claim, agent })))
    .sort((a, b) => a.nameSince - b.nameSince);
  return [...groupBy(bids, ({ database }) => database.metadata.name)].map(([name, rivals]) => {
    const [first] = rivals;
    if (first === undefined || taken.has(name)) {
      refuse(rivals, "a db resource or a server's config file already has this name");
      return [];
    }
    const agrees = (bid: Bid): boolean =>
      bid === first || isDeepStrictEqual(definitionOf(bid), definitionOf(first));
    refuse(
      rivals.filter((bid) => !agrees(bid)),
      `agent ${first.agent.id} serves this name with other settings or labels`,
    );
    return rivals.filter(agrees);
  });
}

function definitionOf({ database: { metadata, spec }, dynamic }: Claim): unknown {
  const fixed = Object.entries(metadata.labels ?? {}).filter(([key]) => !dynamic.includes(key));
  const { credentials, ...shared } = spec;
  return { spec: shared, labels: Object.fromEntries(fixed), dynamic: dynamic.toSorted() };
}

/** Only the first claimant of an address can give it a second name, and with that other labels. */
function settleAddresses(registered: readonly Database[], named: Bid[][], refuse: Refuse): Bid[][] {
  if (named.length === 0) return [];
  const taken = new Set(registered.flatMap(addressKeys));
  const owners = new Map<string, AgentRecord>();
  const since = (bids: Bid[]): number => Math.min(...bids.map((bid) => bid.addressSince));
  return named
    .filter((bids) => bids.length > 0)
    .sort((a, b) => since(a) - since(b))
    .filter((bids) => {
      const [{ agent, database }] = bids.toSorted((a, b) => a.addressSince - b.addressSince) as [
        Bid,
      ];
      const keys = addressKeys(database);
      const isFree = (key: string): boolean =>
        !owners.has(key) ||
        bids.some((bid) => bid.agent === owners.get(key)) ||
        // Each host has a loopback of its own, and a token that names it says so.
        (isLoopbackKey(key) && agent.scope.addresses?.includes(database.spec.uri) === true);
      if (keys.some((key) => taken.has(key) || !isFree(key))) {
        refuse(bids, "its address is that of a database which is served from elsewhere");
        return false;
      }
      for (const key of keys) owners.set(key, owners.get(key) ?? agent);
      return true;
    });
}
