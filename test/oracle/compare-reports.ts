// The four reports of access against the restatement.
import { given, held, rightsOn } from "./manual/objects.js";
import { loginsOf, nameOf, termsFor } from "./manual/people.js";
import {
  ADMIN,
  DATABASES,
  PEOPLE,
  SHARED_ACCOUNTS,
  without,
  type Attempt,
  type Login,
  type Terms,
  type World,
} from "./manual/world.js";
import type { Run } from "./run.js";

/** `other` stands for all that only a `*` reaches. */
export const ANY_DATABASE = [...DATABASES, "other"];
const ANY_SHARED_ACCOUNT = [...SHARED_ACCOUNTS, "other"];

/** The connections that a login can make. */
export function connectionsOf(
  world: World,
  login: Login,
  databases = ANY_DATABASE,
  shared = ANY_SHARED_ACCOUNT,
): Terms[] {
  return [nameOf(login), ...shared]
    .flatMap((account) => databases.map((db) => termsFor(world, login, account, db)))
    .filter(Boolean);
}

export const admissionOf = ({ account, db, dbRoles }: Terms) => [
  `${account} in ${db}`,
  ...dbRoles.map((role) => `${account} with ${role}`),
];

function loginBehind(run: Run, user: string, row): Login {
  const requests = row.access_requests?.map(
    (real) => Object.keys(run.requests).find((id) => run.requests[id].id === real) ?? real,
  );
  const as = row.impersonates && { user: row.impersonates, roles: row.impersonated_roles };
  return { user, ...(requests && { requests }), ...(as && { as }) };
}

/**
 * Rows without grounds are exactly a plain login's, a row with grounds is held on those grounds,
 * and all rows together are all that the person can hold.
 */
function compareRows(
  run: Run,
  report: string,
  user: string,
  rows,
  said: (row) => string[],
  holds: (login: Login) => string[],
) {
  const differ = (kind: string, login: Login, rights: string[]) => {
    if (rights.length > 0)
      run.differ(`${report}: ${kind}`, `${JSON.stringify(login)}: ${rights.join(", ")}`);
  };
  const grounds = groupBy(rows);
  for (const group of grounds.values()) {
    const login = loginBehind(run, user, group[0]);
    run.count(
      `row ${login.as ? "by impersonation" : login.requests ? "by request" : "of a plain login"}`,
    );
    differ("lists what is not held", login, without(group.flatMap(said), holds(login)));
    const ends = (login.requests ?? []).map((id) => Date.parse(run.requests[id]?.expires));
    const end = ends.length > 0 ? Math.min(...ends) : NaN;
    differ(
      "has a wrong end",
      login,
      group
        .filter((row) => !Object.is(Date.parse(row.expires), end))
        .map((row) => `expires ${row.expires}`),
    );
  }
  const plain = (grounds.get(keyOf({})) ?? []).flatMap(said);
  const known = [...rows.flatMap(said)];
  for (const login of loginsOf(run.world, user)) {
    const how = login.as ? "by impersonation" : login.requests && "by request";
    // A further login is listed only for a right that the person has in no provisioned account so far.
    const seen = new Set(known.map(inAnyAccount));
    const missing = how
      ? holds(login).filter((right) => !seen.has(inAnyAccount(right)))
      : without(holds(login), plain);
    differ(`omits what is held${how ? ` ${how}` : ""}`, login, missing);
    known.push(...missing);
  }
}

const inAnyAccount = (right: string) => right.replace(new RegExp(`^(${PEOPLE.join("|")}): `), "");
const keyOf = (row) =>
  JSON.stringify([row.access_requests, row.impersonates, row.impersonated_roles]);
function groupBy(rows) {
  const groups = new Map();
  for (const row of rows) groups.set(keyOf(row), [...(groups.get(keyOf(row)) ?? []), row]);
  return groups;
}

async function compareAccessList(run: Run): Promise<void> {
  const { world } = run;
  const { entries } = await run.stage.must("GET", "/v1/access");
  const among = (all: string[], allowed: string[], denied: string[]) =>
    all.filter(
      (name) =>
        [name, "*"].some((each) => allowed.includes(each)) &&
        ![name, "*"].some((each) => denied.includes(each)),
    );
  for (const user of PEOPLE) {
    const said = (entry) => {
      const accounts = among(
        entry.provisioned ? PEOPLE : ANY_SHARED_ACCOUNT,
        entry.db_users,
        entry.denied_db_users,
      );
      const databases = among(ANY_DATABASE, entry.db_names, entry.denied_db_names);
      return accounts.flatMap((account) =>
        databases.flatMap((db) => admissionOf({ account, db, dbRoles: entry.db_roles })),
      );
    };
    const own = entries.filter((entry) => entry.user === user);
    compareRows(run, "access ls", user, own, said, (login) =>
      connectionsOf(world, login).flatMap(admissionOf),
    );
  }
}

async function compareExplanation(
  run: Run,
  { login: { user }, account, db }: Attempt,
): Promise<void> {
  const { world } = run;
  const query = { user, db_service: "main", db_user: account, db_name: db };
  const answer = await run.stage.must("GET", "/v1/access/explain", { query });
  const ways = loginsOf(world, user).filter(
    (login) => !login.as && termsFor(world, login, account, db),
  );
  const differ = (kind: string) =>
    run.differ(`explain: ${kind}`, `${user} as ${account} in ${db}: ${answer.reason}`);
  run.count(`explain ${answer.allowed ? "allowed" : "refused"}`);
  // It does not ask the database, which alone knows that `*` has met a provisioned account.
  if (
    answer.allowed &&
    !answer.provisioning &&
    PEOPLE.includes(account) &&
    connectionsOf(world, loginBehind(run, user, answer)).every(({ mode }) => !mode)
  )
    return;
  if (!answer.allowed)
    return void (
      ways.length > 0 && differ(`refuses what is allowed${ways[0].requests ? " by request" : ""}`)
    );

  const login = loginBehind(run, user, answer);
  const terms = termsFor(world, login, account, db);
  if (!terms) return differ("allows what is refused");
  if (login.requests && !ways[0].requests) differ("names a request that is not needed");
  const { mode, db_roles = [] } = answer.provisioning ?? {};
  if (mode !== terms.mode || String(db_roles.toSorted()) !== String(terms.dbRoles))
    differ("has another mode or other db_roles");
}

function rightsIn(world: World, object, permissions = object.permissions): string[] {
  const thing = world.thing(object.db_name, object.name.replace("()", ""));
  if (!thing) return [`something on ${object.name}`];
  return permissions.flatMap(({ permission, columns }) =>
    rightsOn(thing, permission, object.column ? [object.column] : columns),
  );
}

/** A `*` also reaches the superuser, of whom the restatement says nothing. */
const isRestated = ({ db_user }) => [...PEOPLE, ...SHARED_ACCOUNTS, ADMIN].includes(db_user);
const prefixed = (account: string, rights: string[]) =>
  rights.map((right) => `${account}: ${right}`);
const through =
  (world: World, db: string, rightsOf: typeof held, shared: string[]) => (login: Login) =>
    connectionsOf(world, login, [db], shared).flatMap((terms) =>
      prefixed(terms.account, rightsOf(world, terms)),
    );

async function comparePermissions(run: Run, user: string, db: string): Promise<void> {
  const { world, stage } = run;
  const answer = await stage.call("GET", "/v1/databases/main/permissions", {
    query: { user, db_name: db },
  });
  // Someone without an account of their own gets an error.
  if (answer.status >= 500) throw new Error(JSON.stringify(answer.body));
  const rows = answer.body.objects ?? [];
  const granted = (row) => prefixed(row.impersonates ?? user, rightsIn(world, row));
  const all = (row) => [
    ...granted(row),
    ...(row.native ?? [])
      .filter(isRestated)
      .flatMap(({ db_user, permissions }) => prefixed(db_user, rightsIn(world, row, permissions))),
  ];

  const plain = rows.filter((row) => keyOf(row) === keyOf({}));
  const byPostern = through(world, db, given, []);
  if (!stage.reportsNative)
    return compareRows(run, "db permissions", user, rows, granted, byPostern);
  compareRows(
    run,
    "db permissions",
    user,
    rows,
    all,
    through(world, db, held, answer.ok ? SHARED_ACCOUNTS : []),
  );
  compareGranted(run, "db permissions", user, plain.flatMap(granted), byPostern({ user }));
}

/** What a report ascribes to `db_permissions` is just what they give. */
function compareGranted(
  run: Run,
  report: string,
  user: string,
  said: string[],
  expected: string[],
) {
  const wrong = [...without(said, expected), ...without(expected, said)];
  if (wrong.length > 0)
    run.differ(`${report}: is wrong about db_permissions`, `${user}: ${wrong.join(", ")}`);
}

async function compareHolders(run: Run, db: string): Promise<void> {
  const { world } = run;
  const { objects } = await run.stage.must("GET", "/v1/databases/main/access", {
    query: { db_name: db },
  });
  const holders = objects
    .flatMap((object) => object.holders.map((holder) => ({ ...holder, object })))
    .filter(isRestated);
  const said = ({ db_user, object, permissions }) =>
    prefixed(db_user, rightsIn(world, object, permissions));

  for (const holder of holders) run.count(`holder through ${holder.through}`);
  for (const user of PEOPLE) {
    const own = holders.filter((holder) => holder.user === user);
    compareRows(run, "db who", user, own, said, through(world, db, held, SHARED_ACCOUNTS));
    const granted = own.filter(
      (holder) => holder.through === "db_permissions" && keyOf(holder) === keyOf({}),
    );
    compareGranted(
      run,
      "db who",
      user,
      granted.flatMap(said),
      through(world, db, given, [])({ user }),
    );
  }
}

/** Two reports cover everyone. The others are asked about these attempts. */
export async function compareReports(run: Run, attempts: Attempt[]): Promise<void> {
  const [first] = attempts;
  await Promise.all([
    compareAccessList(run),
    ...attempts.map((attempt) => compareExplanation(run, attempt)),
    ...(first
      ? [compareHolders(run, first.db), comparePermissions(run, first.login.user, first.db)]
      : []),
  ]);
}
