// Real sessions and accounts against the restatement.
import { given, granteesOf, held } from "./manual/objects.js";
import { rolesOf, termsFor } from "./manual/people.js";
import { DB_ROLES, without, type Login, type Terms, type World } from "./manual/world.js";
import { rightsOf, tryStatements } from "./probe.js";
import type { Run, Session } from "./run.js";

/** The manual's time for DDL to reach a live session, in ms. */
export const DDL_DELAY = 5000;

const same = (a: unknown, b: unknown) => JSON.stringify(a) === JSON.stringify(b);

function expectedOf(world: World, terms: Terms): string[] {
  const memberships = granteesOf(terms).filter((role) => DB_ROLES.includes(role));
  return [...held(world, terms), ...memberships.map((role) => `member of ${role}`)];
}

function gaps(world: World, terms: Terms, rights: string[]) {
  const expected = expectedOf(world, terms);
  return { wider: without(rights, expected), narrower: without(expected, rights) };
}

function report(
  run: Run,
  what: string,
  { login, account, db }: Session,
  found: Record<string, string[]>,
) {
  for (const [how, rights] of Object.entries(found)) {
    if (rights.length > 0)
      run.differ(
        `${what}: ${how}`,
        `${JSON.stringify(login)} as ${account} in ${db}: ${rights.join(", ")}`,
      );
  }
}

/** A new connection always has current grants. */
export async function compareNewSession(run: Run, session: Session): Promise<void> {
  const rights = await rightsOf(session);
  if (!rights) return run.differ("new session: ended", session.client.endedBy);
  session.rights = rights;
  const found = gaps(run.world, session.terms, rights);
  report(run, "new session", session, found);
  await tryStatements(run, session, rights);
}

/** The text behind some terms. The manual leaves open whether other words for the same rights are the same. */
export function wordingOf(world: World, login: Login, terms: Terms): string {
  if (!terms.mode) return "shared";
  const entries = rolesOf(world, login).allowing.map(({ allow }) => allow.db_permissions ?? []);
  return JSON.stringify([terms.mode, terms.dbRoles, terms.allow, terms.deny, entries.flat()]);
}

function fateOf(world: World, session: Session): "stays" | "may end" | "ends" {
  const { account, db, terms: before } = session;
  let { login } = session;
  if (login.as && login.as.user !== login.user) {
    // The certificate loses a role when its user does.
    const roles = login.as.roles.filter((role) =>
      world.specs.user[login.as.user]?.roles.includes(role),
    );
    login = { ...login, as: { ...login.as, roles } };
  }
  const now = termsFor(world, login, account, db);
  if (!now || !same(now.dbRoles, before.dbRoles) || !same(given(world, now), given(world, before)))
    return "ends";
  // An open transaction is ended if it may be using a right that is taken away.
  if (without(session.busyWith ?? [], given(world, now)).length > 0) return "may end";
  return same(login, session.login) && wordingOf(world, login, now) === session.wording
    ? "stays"
    : "may end";
}

/** Sees that the sessions end which must, and closes those which may. */
export async function endSessions(run: Run): Promise<void> {
  for (const session of Object.values(run.sessions)) {
    const fate = fateOf(run.world, session);
    if (run.isStranded(session)) {
      session.isInDoubt ||= fate !== "stays";
      continue;
    }
    if (fate === "ends") {
      run.count(session.busyWith ? "running insert stopped" : "session ended by a change");
      const hasEnded = async () =>
        session.busyWith ? session.client.endedBy !== undefined : !(await rightsOf(session));
      // A change is in force when its command returns, so not even one more statement is answered.
      if (!(await (session.busyWith || session.mayLag ? run.eventually(hasEnded) : hasEnded()))) {
        run.differ(
          "open session: outlasts its right",
          `${JSON.stringify(session.login)} as ${session.account} in ${session.db}`,
        );
      } else if (
        !(await run.eventually(async () => !(await run.stage.dba.isRunning(session.pid))))
      ) {
        run.differ("open session: its statement runs on", `${session.account} in ${session.db}`);
      }
    }
    if (fate !== "stays" || session.isInDoubt) await run.close(session);
  }
}

export async function compareOpenSessions(run: Run): Promise<void> {
  const { world } = run;
  for (const session of Object.values(run.sessions)) {
    const { terms, client } = session;
    let rights, found;
    const isRight = async () => {
      rights = session.busyWith || (await rightsOf(session));
      if (client.endedBy !== undefined || session.busyWith) return true;
      found = gaps(world, terms, rights);
      return found.wider.length + found.narrower.length === 0;
    };
    const sinceDdl = Date.now() - (session.behindSince ?? 0);
    const isExcused = run.isStranded(session) || sinceDdl < DDL_DELAY;
    const isCurrent = (await isRight()) || (!isExcused && (await run.eventually(isRight)));
    session.mayLag = false;

    if (client.endedBy !== undefined) {
      if (!session.isInDoubt)
        run.differ("open session: ended for no reason", `${session.account}: ${client.endedBy}`);
      await run.close(session);
    } else if (!session.busyWith) {
      if (run.isStranded(session)) {
        run.count("session without a store");
        report(run, "session without a store", session, {
          widened: without(found.wider, session.rights),
        });
      } else if (!isExcused) report(run, "open session", session, found);
      if (isCurrent && !run.isStranded(session)) {
        session.behindSince = undefined;
        run.count("open session compared");
        if (!same(rights, session.rights)) await tryStatements(run, session, rights);
      }
      session.rights = rights;
    }
  }
}

const DIRECT_GRANTS = `
  SELECT DISTINCT concat_ws(' ', name, CASE WHEN privilege_type <> 'USAGE' THEN privilege_type END, attname) AS grant
  FROM (SELECT relname AS name, NULL AS attname, relacl AS acl, relowner AS owner FROM pg_class WHERE oid >= 16384
    UNION ALL SELECT relname, attname, attacl, relowner FROM pg_class JOIN pg_attribute ON attrelid = oid WHERE oid >= 16384
    UNION ALL SELECT proname, NULL, proacl, proowner FROM pg_proc WHERE oid >= 16384
    UNION ALL SELECT nspname, NULL, nspacl, nspowner FROM pg_namespace) things, aclexplode(acl)
  WHERE grantee <> owner AND grantee = to_regrole`;

/** After the last connection, an account has nothing but what the DBA gave it at other times. */
export async function compareIdleAccounts(run: Run): Promise<void> {
  const { world, stage } = run;
  for (const [name, modes] of run.activeAccounts) {
    if (run.sessionsOf(name).length > 0) continue;
    run.activeAccounts.delete(name);
    run.count("teardown");
    const touched = new Set(
      world.grants.filter(({ to, passing }) => to === name && passing).map(({ db }) => db),
    );
    if (touched.size > 0) run.count("teardown with grants to take back");
    world.grants = world.grants.filter(({ to, passing }) => to !== name || !passing);
    const kept = world.grants.filter(({ to }) => to === name);
    const isNeeded = kept.length > 0 || world.things.some(({ owner }) => owner === name);

    let account, left;
    await run.eventually(async () => {
      account = (await stage.dba.accounts()).find((each) => each.name === name);
      left = {
        "keeps its login": account?.login ? ["LOGIN"] : [],
        "keeps memberships": account?.memberships ?? [],
        "keeps settings": account?.settings ?? [],
        "keeps backends": account?.backends > 0 ? [account.backends] : [],
        "is not dropped": account && !isNeeded && !modes.has("keep") ? [...modes] : [],
        "is dropped": !account && (isNeeded || !modes.has("best_effort_drop")) ? [...modes] : [],
        "keeps grants": [],
        "loses the DBA's grants": [],
      };
      for (const db of touched) {
        const real = (await stage.dba.sql(`${DIRECT_GRANTS}('${name}')`, db)).map(
          (row) => row.grant,
        );
        const expected = kept
          .filter((grant) => grant.db === db && world.thing(db, grant.on)?.owner !== name)
          .map(
            ({ schema, on, permission, column }) =>
              schema ?? [on, permission, column].join(" ").trim(),
          );
        left["keeps grants"].push(...without(real, expected));
        left["loses the DBA's grants"].push(...without(expected, real));
      }
      return Object.values(left).flat().length === 0;
    });
    for (const [how, what] of Object.entries(left)) {
      if (what.length > 0) run.differ(`idle account: ${how}`, `${name}: ${what.join(", ")}`);
    }
    // With either mode in play, whether it stays is open, and no later step may rest on that.
    const stays = account && (isNeeded || !modes.has("best_effort_drop"));
    if (!stays) world.accounts = without(world.accounts, [name]);
  }
}
