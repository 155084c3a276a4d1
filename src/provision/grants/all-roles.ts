import { coalescing } from "../../common/coalescing.js";
import type { AdminServer } from "../admin/server.js";
import { listGrantRoles } from "../catalog/grant-roles.js";
import type { Basis, SharedRoles } from "./shared-roles.js";

/**
 * Keeps up the shared roles that this server has no session on. A server that is cut off may have
 * one, or admit someone under `outage_grace`, and cannot hear of narrower rules.
 */
export class AllRoles {
  private signature?: string;
  private changedAt = -Infinity;
  private doneAt = -Infinity;
  private readonly pass = coalescing(() => this.updateAll());

  constructor(
    private readonly server: AdminServer,
    private readonly sharedRoles: SharedRoles,
    private readonly basis: Basis,
  ) {}

  async followRules(): Promise<void> {
    const { signature } = this.basis.rules();
    if (signature === this.signature) return;
    this.signature = signature;
    this.changedAt = performance.now();
    await this.pass();
  }

  /** Goes on for a while after a change, since a GRANT under the old rules may have been on its way. */
  async followCatalog(): Promise<void> {
    const { reconcile } = this.basis.timing;
    const now = performance.now();
    if (this.signature === undefined) await this.followRules();
    else if (now - this.changedAt < reconcile || now - this.doneAt >= reconcile) await this.pass();
  }

  private async updateAll(): Promise<void> {
    const { servers, records, key } = this.basis;
    this.doneAt = -Infinity;
    if (!servers.isCurrent) return;
    const recorded = (await records.list()).filter((each) => each.server === key);
    const states =
      recorded.length === 0 ? [] : await this.server.withRoles(undefined, listGrantRoles);
    const existing = new Map(states.map((state) => [`${state.oid} ${state.name}`, state]));
    const gone = new Set(recorded);
    const failures: unknown[] = [];
    for (const record of recorded) {
      const state = existing.get(`${record.oid} ${record.role.name}`);
      if (state === undefined) continue;
      gone.delete(record);
      if (!servers.isShared || state.dbNames.length === 0) continue;
      // One at a time, so that logins get their turns in between.
      await this.sharedRoles
        .update(record.role, { isInUse: false })
        .catch((error: unknown) => failures.push(error));
    }
    await records.remove([...gone]);
    if (failures.length > 0) throw failures[0];
    this.doneAt = performance.now();
  }
}
