// What is kept of a person at a provider from one temporary user to the next.
import { DAY } from "../../common/duration.js";
import { freshIdentity } from "../../policy/access.js";
import { requireUnlocked } from "../../policy/locks.js";
import { accountOf, isAbout } from "../../resources/accounts.js";
import type { ResourceId, User } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { Store, Write } from "../../store/store.js";
import { MfaRecords } from "../mfa/records.js";
import { digestOf } from "../tokens.js";

/** By user name. */
const ACCOUNTS = "sso_accounts";
const ACCOUNT_KEPT_FOR = 90 * DAY;
/** Each account's latest name. It does not expire, since devices and locks need not. */
const NAMES = "sso_names";

/** Outlasts the user, so that tomorrow's login finds today's requests and shell history. */
interface Account {
  readonly account: string;
  readonly since: string;
}

interface Renewal {
  /** Since when the name has been this person's. */
  readonly since: string;
  readonly writes: Write[];
  readonly remove: ResourceId[];
}

/** What to commit together with the user. */
export async function renewAccount(store: Store, view: ResourceView, user: User): Promise<Renewal> {
  const { name } = user.metadata;
  const account = accountOf(user);
  const known = (await store.get<Account>(ACCOUNTS, name))?.value;
  const since =
    known && isAbout(user, { account: known.account }) ? known.since : new Date().toISOString();
  const value: Account = { account, since };
  const latest = await store.get<string>(NAMES, digestOf(account));
  const writes: Write[] = [
    { collection: ACCOUNTS, key: name, value, expires: new Date(Date.now() + ACCOUNT_KEPT_FOR) },
    {
      collection: NAMES,
      key: digestOf(account),
      value: name,
      ifRevision: latest?.revision ?? null,
    },
  ];
  if (latest === undefined || latest.value === name) return { since, writes, remove: [] };
  const left = await leaveName(store, view, latest.value, user);
  return { since, writes: [...writes, ...left.writes], remove: left.remove };
}

/**
 * People can rename themselves at some providers. That must not shed a lock or a second factor, nor
 * make a second user who could approve the first one's requests.
 */
async function leaveName(
  store: Store,
  view: ResourceView,
  name: string,
  user: User,
): Promise<Omit<Renewal, "since">> {
  const account = accountOf(user);
  const holder = view.get("user", name);
  const isTaken = holder !== undefined && !isAbout(holder, { account });
  if (!isTaken) requireUnlocked(view, freshIdentity(name), holder ?? user, []);

  const writes = await new MfaRecords(store, view).movedFrom(name, user);
  if ((await store.get<Account>(ACCOUNTS, name))?.value.account === account) {
    writes.push({ collection: ACCOUNTS, key: name, value: undefined });
  }
  return { writes, remove: holder === undefined || isTaken ? [] : [{ kind: "user", name }] };
}
