import { capacitiesOf } from "../../policy/capacities.js";
import { personId } from "../../resources/accounts.js";
import type { ResourceView } from "../../resources/view.js";
import type { Servers } from "../../store/servers.js";
import type { RoleNote } from "../admin/roles.js";

/** Knows whose accounts must go although a server that has dropped out still claims them. */
export class Barred {
  /** An id that was never this cluster's may be that of someone in another, who is not for us to judge. */
  private readonly everSeen = new Set<string>();
  private isAnyAbsent = false;

  constructor(
    private readonly view: ResourceView,
    private readonly servers: Servers,
  ) {}

  /** After a change to the resources or the servers. Resolves to whether a server is absent. */
  async refresh(): Promise<boolean> {
    if (!this.servers.isShared) return false;
    for (const user of this.view.list("user")) this.everSeen.add(personId(user));
    this.isAnyAbsent = Boolean((await this.servers.absent())?.length);
    return this.isAnyAbsent;
  }

  /** Whether the account's person is locked or removed, so that no certificate at all lets them in. */
  readonly has = ({ user: name = "", person }: RoleNote): boolean => {
    if (!this.isAnyAbsent || !this.servers.isCurrent || !this.everSeen.has(person ?? ""))
      return false;
    const user = this.view.get("user", name);
    return !user || personId(user) !== person || capacitiesOf(this.view, name).length === 0;
  };
}
