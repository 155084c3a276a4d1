import type { AdminConnection } from "../admin/connection.js";
import { lockRole, noteSql, type RoleNote } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { readRoleNote, type AccountState } from "./accounts.js";

/**
 * Whether an account that has a person's name is theirs, and not an earlier person's. One whose note
 * names nobody goes to whoever connects next.
 */
export function isAccountOf(note: RoleNote | undefined, personId: string | undefined): boolean {
  return note?.person === undefined || note.person === personId;
}

/** What the account had before its person connected, if that is known. */
export function baselineOf({ note, epoch }: AccountState): readonly string[] | undefined {
  return note?.epoch === epoch ? note.had : undefined;
}

/**
 * Locks an account until the transaction ends, and leaves its note as it is. Taking the lock hides
 * what its last holder wrote, so another session has to read that.
 */
export async function lockAccount(
  server: AdminServer,
  connection: AdminConnection,
  { oid, name, note: seen = { user: name } }: AccountState,
  home: string | undefined,
): Promise<void> {
  await lockRole(connection, name, seen);
  const note = await server.leases.ask(home, (anchor) => readRoleNote(anchor, oid));
  if (note && JSON.stringify(note) !== JSON.stringify(seen)) {
    await connection.run(noteSql(name, note));
  }
}
