import { freshIdentity } from "../src/policy/access.js";
import { authorize } from "../src/policy/authorize.js";
import { resolveAccess } from "../src/policy/resolve.js";
import { checkResource } from "../src/resources/parse.js";
import { viewOf } from "../src/resources/view.js";
import { startCluster } from "../test/support/cluster.js";
import type { Bench } from "./support/bench.js";
import { median, percentile, time } from "./support/measure.js";

const ROLES_OF_USER = 30;
const TEAMS = 100;

/** Exact labels, globs, regular expressions, templates and expressions, in equal parts. */
function role(index: number, allTeams = false): object {
  const team = `team-${index % TEAMS}`;
  const selectors = [
    { db_labels: { team, env: ["dev", "staging", "prod"] } },
    { db_labels: { team, region: "*-1" } },
    { db_labels: { team: `^${team}(-legacy)?$` } },
    { db_labels: { team, env: "{{external.envs}}" } },
    {
      db_labels_expression: `labels.team == "${team}" && contains(user.spec.traits.envs, labels.env)`,
    },
  ];
  const selector = allTeams ? { db_labels: { "*": "*" } } : selectors[index % selectors.length];
  const spec = {
    options: { max_session_ttl: "8h" },
    allow: {
      ...selector,
      db_users: ["viewer", "{{internal.db_users}}"],
      db_names: ["*"],
      request: { roles: ["role-*"] },
    },
    deny: { db_labels: { tier: `restricted-${index}` }, db_users: ["postgres"] },
  };
  return { kind: "role", version: "v7", metadata: { name: `role-${index}` }, spec };
}

function database(index: number): object {
  const labels = {
    team: `team-${index % TEAMS}`,
    env: ["dev", "staging", "prod"][index % 3],
    region: "eu-1",
    tier: "standard",
  };
  return { kind: "db", metadata: { name: `db-${index}`, labels }, spec: { uri: "127.0.0.1:1" } };
}

function user(name: string, firstRole: number): object {
  const roles = Array.from({ length: ROLES_OF_USER }, (_, index) => `role-${firstRole + index}`);
  return {
    kind: "user",
    metadata: { name },
    spec: { roles, traits: { envs: ["dev", "staging", "prod"], db_users: [name] } },
  };
}

export default async function (bench: Bench) {
  const [roles, databases] = bench.small ? [100, 500] : [1000, 10_000];
  const resources = [
    ...Array.from({ length: roles }, (_, index) => role(index, index === ROLES_OF_USER)),
    ...Array.from({ length: databases }, (_, index) => database(index)),
    user("ann", 0),
    user("dba", 1),
  ];
  const size = `${roles} roles, ${databases} databases`;

  const view = viewOf(resources.map((each) => checkResource(each)));
  const identity = freshIdentity("ann");
  const decisions = Array.from({ length: databases }, (_, index) => index)
    .filter((index) => index % TEAMS < ROLES_OF_USER)
    .map((index) => {
      const target = {
        service: `db-${index}`,
        dbUser: "viewer",
        dbName: "main",
        replication: false,
      };
      const start = performance.now();
      authorize(view, resolveAccess(view, identity), target);
      return performance.now() - start;
    });
  bench.figure(`decision, median (${size})`, median(decisions), "ms", { atMost: 1 });
  bench.figure("decision, 99th percentile", percentile(decisions, 99), "ms", { atMost: 1 });
  const refusals = Array.from({ length: 1000 }, (_, index) => {
    const service = `db-${TEAMS - 1 - (index % 50)}`;
    const start = performance.now();
    try {
      authorize(view, resolveAccess(view, identity), {
        service,
        dbUser: "nobody",
        dbName: "main",
        replication: false,
      });
    } catch {
      return performance.now() - start;
    }
    throw new Error(`${service} was not refused`);
  });
  bench.figure("refusal, with a search for roles to request, median", median(refusals), "ms", {
    atMost: 1,
  });

  const cluster = await startCluster({ postgres: false });
  bench.defer(() => cluster.stop());
  const file = JSON.stringify(resources);
  bench.figure("create -f of all of them", await time(() => cluster.create(file)), "ms");
  for (const name of ["ann", "dba"]) {
    const person = await cluster.person(name);
    await person.login();
    let rows = 0;
    const list = async () => {
      rows = (await person.cli("db", "ls")).match(/^db-\d+/gm).length;
    };
    const times = [];
    for (let run = 0; run < 5; run++) times.push(await time(list));
    bench.figure(`db ls, ${rows} rows, the whole command`, median(times), "ms", { atMost: 1000 });
  }
}
