import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../common/errors.js";
import { groupBy } from "../../common/group-by.js";
import { printable } from "../../common/printable.js";
import { gainsAmong, mayHaveExtras, type Extra } from "../accounts/extras.js";
import { readExtras } from "../accounts/places.js";
import {
  backendsOf,
  fixFor,
  loginOf,
  membershipOf,
  transactionOf,
  wordsFor,
  type Remnant,
} from "../accounts/remnants.js";
import { findWork } from "../accounts/settle.js";
import type { AdminConnection } from "../admin/connection.js";
import { quoteName } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { baselineOf } from "../catalog/account-note.js";
import { listAccounts, readAccount, type AccountState } from "../catalog/accounts.js";
import type { Finding } from "./findings.js";

const RIGHT_TO_END = "EXECUTE ON ROUTINE pg_catalog.pg_terminate_backend(";
const MAX_NAMED = 10;
/** Another proxy may be in the middle of a teardown. */
const TIME_TO_FINISH = 300;

/** Fails for what a teardown has left, and warns of what reaches people without postern. Changes nothing. */
export async function checkAccounts(
  server: AdminServer,
  home: string | undefined,
): Promise<Finding[]> {
  const { marker } = server;
  const accounts = await server.withRoles(home, async (connection) =>
    (await connection.isReplica()) ? [] : listAccounts(connection, marker),
  );
  const look = (name: string): Promise<Finding[]> =>
    server.accountTurns
      .run(name, () => (name === marker ? checkMarker(server, home) : checkOne(server, name, home)))
      .catch((error: unknown): Finding[] => {
        const message = `cannot tell what ${quoteName(name)} holds: ${messageOf(error)}`;
        return [{ check: "rights", status: "failed", message }];
      });

  const names = accounts.filter((each) => each.isInUse || each.hasRights).map(({ name }) => name);
  const findings = new Map<string, Finding[]>();
  for (const name of [...names, marker]) findings.set(name, await look(name));
  const failing = names.filter((name) => findings.get(name)?.[0]?.status === "failed");
  if (failing.length > 0) await sleep(TIME_TO_FINISH);
  for (const name of failing) findings.set(name, await look(name));
  return [...findings.values()].flat();
}

async function checkOne(
  server: AdminServer,
  account: string,
  home: string | undefined,
): Promise<Finding[]> {
  const { state, isEnded, left } = await server.withRoles(home, (connection) =>
    readLeft(server, connection, account),
  );
  if (state === undefined) return [];
  const extras = mayHaveExtras(state) ? await readExtras(server, state, home) : [];
  const gains = state.note?.pending ? gainsAmong(extras, baselineOf(state)) : [];
  const gained = new Set(gains.map(({ key }) => key));
  const isGiven = ({ key, goesWith = [] }: Extra): boolean =>
    ![key, ...goesWith].some((each) => gained.has(each));

  const subject = `the account ${quoteName(account)}`;
  const transactions = isEnded ? state.prepared.map(transactionOf) : [];
  return [
    // In this order, each statement clears the way for the next.
    ...finding(
      "failed",
      state.note?.pending
        ? `teardown has left ${subject} with`
        : `though not in use, ${subject} has`,
      [...transactions, ...(isEnded ? gains : []), ...left],
    ),
    ...finding("warning", `until its person leaves, ${subject} has gained`, isEnded ? [] : gains),
    ...finding(
      "warning",
      `outside postern, ${subject} was given`,
      rightsAmong(extras.filter(isGiven)),
    ),
  ];
}

/** The login, sessions and memberships that no live session accounts for. */
async function readLeft(
  server: AdminServer,
  connection: AdminConnection,
  account: string,
): Promise<{ state?: AccountState; isEnded: boolean; left: Remnant[] }> {
  const work = await findWork(server, connection, { account });
  if (work === undefined) {
    const state = await readAccount(connection, account, server.marker);
    return { state, isEnded: false, left: [] };
  }
  const { state, surplus } = work;
  const left = [
    ...(state.canLogin && !surplus.isLive ? [loginOf(state)] : []),
    ...(surplus.pids.length > 0 ? [backendsOf(surplus.pids)] : []),
    ...surplus.memberships.map((each) => membershipOf(connection, account, each)),
  ];
  return { state, isEnded: !surplus.isLive, left };
}

async function checkMarker(server: AdminServer, home: string | undefined): Promise<Finding[]> {
  const { marker } = server;
  const [state, memberships] = await server.withRoles(home, async (connection) => {
    const found = await readAccount(connection, marker, marker);
    const joined = found?.memberships.map((each) => membershipOf(connection, marker, each));
    return [found, joined ?? []] as const;
  });
  if (state === undefined) return [];
  const extras = mayHaveExtras(state) ? await readExtras(server, state, home) : [];
  const start = `through ${quoteName(marker)}, every provisioned account has`;
  // postern needs that one, to end an account's backends.
  const rights = rightsAmong(extras).filter(({ what }) => !what.startsWith(RIGHT_TO_END));
  return finding("warning", start, [...memberships, ...rights]);
}

function rightsAmong(extras: readonly Extra[]): Extra[] {
  return extras.filter(({ isSetting }) => !isSetting);
}

function finding(status: Finding["status"], start: string, all: readonly Remnant[]): Finding[] {
  if (all.length === 0) return [];
  const named = all.slice(0, MAX_NAMED).map(wordsFor);
  if (all.length > MAX_NAMED) named.push(`and ${all.length - MAX_NAMED} more`);
  const fix = [...groupBy(all, ({ dbName }) => dbName)].flatMap(([dbName, group]) => [
    dbName === undefined
      ? "-- In any database:"
      : `-- In the database ${printable(quoteName(dbName))}:`,
    ...new Set(group.map(fixFor)),
  ]);
  return [
    { check: "rights", status, message: `${start}: ${named.join("; ")}`, fix: fix.join("\n") },
  ];
}
