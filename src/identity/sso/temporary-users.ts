import type { RecordedTransaction } from "../../audit/outbox.js";
import { changeResources, type Actor } from "../../audit/resource-changes.js";
import { HOUR } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import type { Access } from "../../policy/access.js";
import { accountOf, connectorOf, isAbout } from "../../resources/accounts.js";
import type { Connector } from "../../resources/connectors.js";
import type { User } from "../../resources/kinds.js";
import { expiryOf } from "../../resources/lifetime.js";
import { checkResource } from "../../resources/parse.js";
import type { ResourceView } from "../../resources/view.js";
import type { Registry } from "../../store/registry.js";
import type { Store } from "../../store/store.js";
import { newLogin } from "../issuing.js";
import { renewAccount } from "./accounts.js";
import { loginRefusal } from "./provider.js";
import type { AcceptedPerson } from "./verdict.js";

const LONGEST_LOGIN = 30 * HOUR;

export interface SsoWish {
  readonly clientIp: string;
  /** In milliseconds. */
  readonly ttl?: number;
  readonly accessRequests?: readonly string[];
  /** The provider's own limit. */
  readonly sessionEnd?: number;
}

/** The user that a login would make. Throws if the name cannot be this person's. */
export function temporaryUser(
  view: ResourceView,
  { kind, metadata: { name: id } }: Connector,
  { name, subject, roles, traits }: AcceptedPerson,
): User {
  const spec = {
    roles,
    traits,
    created_by: { connector: { type: kind, id, identity: name }, user: { name: "system" } },
    [`${kind}_identities`]: [{ connector_id: id, username: name, user_id: subject }],
  };
  let user: User;
  try {
    user = checkResource({ kind: "user", metadata: { name }, spec }) as User;
  } catch (error) {
    if (!(error instanceof PosternError)) throw error;
    throw loginRefusal(`no user can be made of the provider's answer: ${error.message}`);
  }
  requireFreeName(view, user);
  return user;
}

/** People read "Alice" in a review or in the audit log as "alice", so case does not tell them apart. */
function requireFreeName(view: ResourceView, user: User): void {
  const folded = ({ metadata }: User): string => metadata.name.normalize("NFKC").toLowerCase();
  const name = folded(user);
  const owner = view
    .list("user")
    .find((other) => folded(other) === name && !isAbout(other, { account: accountOf(user) }));
  if (owner === undefined) return;
  const connector = connectorOf(owner);
  const who = connector === connectorOf(user) ? "another person at" : "a user of";
  throw loginRefusal(
    `the name ${quote(user.metadata.name)} belongs to ${connector ? `${who} ${connector}` : "a local user"}`,
    `Log in as that user does, or ask an administrator to remove user/${owner.metadata.name}.`,
  );
}

/** Makes or renews the user, who lasts as long as their last login. */
export async function renewTemporaryUser(
  transaction: RecordedTransaction,
  { registry, store, actor }: { registry: Registry; store: Store; actor: Actor },
  connector: Connector,
  person: AcceptedPerson,
  wish: SsoWish,
): Promise<Access> {
  await registry.hold(transaction);
  const { name } = person;
  const fresh = temporaryUser(registry, connector, person);
  const current = registry.get("user", name);
  const { since, writes, remove } = await renewAccount(store, registry, fresh);
  const created_by = { ...fresh.spec.created_by, time: since };
  // An administrator may have locked the user there.
  const user = { ...fresh, spec: { ...fresh.spec, created_by, status: current?.spec.status } };

  const planned = registry.snapshot(registry.plan({ put: [user], replace: true }));
  const end = Math.min(
    newLogin(planned, name, wish).identity.expires.getTime(),
    Date.now() + LONGEST_LOGIN,
    wish.sessionEnd ?? Infinity,
  );
  if (end <= Date.now()) throw loginRefusal("your session at the identity provider has ended");
  const earlierEnd = current && expiryOf(current) < Infinity ? expiryOf(current) : 0;
  const expires = new Date(Math.max(end, earlierEnd)).toISOString();

  transaction.write(writes);
  const put = [{ ...user, metadata: { ...user.metadata, expires } }];
  const edit = { put, remove, replace: true, skipJournal: true };
  const changes = await changeResources(transaction, registry, actor, edit);
  return newLogin(registry.snapshot(changes), name, { ...wish, ttl: end - Date.now() });
}
