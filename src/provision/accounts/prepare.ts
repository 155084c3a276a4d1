// The part of an activation that most do not need, and that cannot be done under the account's lock.
import type { SessionRecorder } from "../../audit/session-recorder.js";
import { PosternError } from "../../common/errors.js";
import { MAX_NAME_BYTES, truncateName } from "../../sql/name-limit.js";
import type { AdminConnection } from "../admin/connection.js";
import { Overtaken, SetupFault } from "../admin/failures.js";
import { quoteName } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { isAccountOf, lockAccount } from "../catalog/account-note.js";
import { readAccount } from "../catalog/accounts.js";
import type { Activation, Survey } from "./activate.js";
import { claims } from "./claims.js";
import { baselineFrom } from "./extras.js";
import { readExtras } from "./places.js";
import { refusalFor } from "./remnants.js";
import type { Teardowns } from "./teardowns.js";

/**
 * Finishes the account's last teardown, moves an earlier person's account out of the way, and reads
 * what the account has now. Call it in the account's turn.
 */
export async function prepareAccount(
  server: AdminServer,
  teardowns: Teardowns,
  activation: Activation,
  recorder: SessionRecorder,
): Promise<Survey | undefined> {
  const { account, dbName: home, personId } = activation;
  const [fault] = (await teardowns.run({ account, home })).faults;
  const state = await server.withRoles(home, (each) => readAccount(each, account, server.marker));
  if (!state?.isProvisioned) return undefined;

  if (!isAccountOf(state.note, personId) && !(fault && state.canLogin)) {
    const name = await server.withRoles(home, (each) => setAside(server, each, activation));
    if (name === undefined) return undefined;
    recorder.event({ event: "db.session.user.rename", username: account, new_name: name });
    return undefined;
  }
  if (fault) {
    const message = `the last teardown of the account ${quoteName(account)} failed: ${fault.message}`;
    throw refusalFor({ ...fault, message });
  }
  if (!state.isMarked) {
    throw new PosternError(
      "conflict",
      `the account ${quoteName(account)} became an administrator or left ${quoteName(server.marker)} while you were connected`,
      "Close your other connections, and connect again.",
    );
  }
  const extras = await readExtras(server, state, home);
  return { oid: state.oid, since: state.note?.since, had: baselineFrom(extras) };
}

/** The account keeps what it owns. Returns its new name, or nothing if another proxy came first. */
async function setAside(
  server: AdminServer,
  connection: AdminConnection,
  { account, dbName, personId }: Activation,
): Promise<string | undefined> {
  const seen = await readAccount(connection, account, server.marker);
  if (seen === undefined) return undefined;
  await lockAccount(server, connection, seen, dbName);
  const state = await readAccount(connection, account, server.marker);
  if (state?.oid !== seen.oid) throw new Overtaken("the account was replaced");
  if (isAccountOf(state.note, personId)) return undefined;
  const live = claims.live(account);
  if (state.canLogin || (await server.leases.heldAmong(connection, [live])).has(live)) {
    throw new PosternError(
      "conflict",
      `an earlier person of your name is still connected as ${quoteName(account)}`,
      "Their sessions are ending. Connect again shortly.",
    );
  }
  const suffix = `~former-${state.oid}`;
  const name = truncateName(account, MAX_NAME_BYTES - suffix.length) + suffix;
  const rename = `ALTER ROLE ${quoteName(account)} RENAME TO ${quoteName(name)}`;
  const error = await connection.attempt(rename);
  if (error === undefined) return name;
  throw new SetupFault(
    `the account ${quoteName(account)} is an earlier person's, and cannot be renamed: ${error.message}`,
    { sql: `${rename};` },
  );
}
