import { Listeners } from "../common/listeners.js";
import type { Logger } from "../common/logger.js";
import {
  formatId,
  idOf,
  isKind,
  type Kind,
  type Resource,
  type ResourceId,
  type ResourceOf,
  type SettingKind,
} from "../resources/kinds.js";
import { deadlinesOf, expiryOf } from "../resources/lifetime.js";
import { withOrigin } from "../resources/origin.js";
import { withDefaults } from "../resources/parse.js";
import { builtInResources } from "../resources/presets.js";
import { viewOf, type ResourceView } from "../resources/view.js";
import { FORMAT, requireKnownFormat } from "./format.js";
import { Journal } from "./journal.js";
import { planEdit, sameContent, type Edit, type Layers, type ResourceChange } from "./plan.js";
import type { Store, StoredRecord, Write } from "./store.js";
import type { Transaction } from "./transaction.js";

export type { ResourceChange };

export interface Change extends Edit {
  readonly actor: string;
  /** For what no one would undo, such as the temporary user of a login. */
  readonly skipJournal?: boolean;
}

export interface AppliedChange extends ResourceChange {
  /** Its entry in the journal. */
  readonly changeId?: string;
}

interface Stored {
  readonly format: number;
  readonly resource: Resource;
}

const RESOURCES = "resources";
// Timers stand still while the machine sleeps, so a far deadline is looked at again now and then.
const LONGEST_WAIT = 60_000;

/** The cluster's resources: those of the config file, over the stored ones, over the built-in. */
export class Registry implements ResourceView {
  readonly journal: Journal;
  private readonly builtIn = byId(builtInResources());
  private readonly stored = new Map<string, Resource>();
  private fixed = new Map<string, Resource>();
  private reported = new Map<string, Resource>();
  private view = viewOf([]);
  private readonly listeners: Listeners;
  private timer: NodeJS.Timeout | undefined;

  private constructor(store: Store, logger: Logger) {
    this.listeners = new Listeners("a change of the resources", logger);
    this.journal = new Journal(store);
  }

  static async open(
    store: Store,
    options: { fixed: readonly Resource[]; logger: Logger },
  ): Promise<Registry> {
    const registry = new Registry(store, options.logger);
    await store.follow<Stored>(RESOURCES, (records, key) => registry.takeIn(records, key));
    registry.setFixed(options.fixed);
    return registry;
  }

  get<K extends Kind>(kind: K, name: string): ResourceOf<K> | undefined {
    return this.view.get(kind, name);
  }

  list<K extends Kind>(kind: K): readonly ResourceOf<K>[] {
    return this.view.list(kind);
  }

  setting<K extends SettingKind>(kind: K): ResourceOf<K> {
    return this.view.setting(kind);
  }

  /** Replaces the resources that come from the config file. */
  setFixed(resources: readonly Resource[]): void {
    this.fixed = fromConfigFile(resources, this.fixed);
    this.publish();
  }

  /** Replaces the databases that come from agents' config files. Any other of the same name wins. */
  setReported(resources: readonly Resource[]): void {
    const before = this.reported;
    this.reported = fromConfigFile(resources, before);
    const isSame = [...this.reported].every(([key, resource]) => before.get(key) === resource);
    if (!isSame || before.size !== this.reported.size) this.publish();
  }

  isReported(resource: Resource): boolean {
    return this.reported.get(formatId(idOf(resource))) === resource;
  }

  /** What an edit would change. It throws what `stageChange` would. */
  plan(edit: Edit): ResourceChange[] {
    return planEdit(edit, (id) => this.layersOf(id));
  }

  /** The resources as they are now, or as some planned changes would leave them. */
  snapshot(changes: readonly ResourceChange[] = []): ResourceView {
    return changes.length === 0 ? this.view : this.viewWith(applied(new Map(this.stored), changes));
  }

  /** What is checked after this still holds when the transaction commits. */
  hold(transaction: Transaction): Promise<void> {
    return transaction.hold(RESOURCES);
  }

  /**
   * In force once the transaction has committed. What stays as it was is left out of the result.
   * It records nothing, and so only `changeResources` calls it.
   */
  async stageChange(transaction: Transaction, change: Change): Promise<AppliedChange[]> {
    await this.hold(transaction);
    const changes = this.plan(change);
    const entry = await this.journal.prepare(change.skipJournal ? [] : changes, change);
    transaction.write([...changes.map(toWrite), ...entry.writes]);
    transaction.afterCommit(() => {
      // A shared store has already brought them back.
      const isMissing = (each: ResourceChange): boolean =>
        this.stored.get(formatId(each))?.metadata.revision !== each.after?.metadata.revision;
      if (!changes.some(isMissing)) return;
      applied(this.stored, changes);
      this.publish();
    });
    return changes.map((each) => ({ ...each, changeId: entry.id }));
  }

  /** Also called when a resource expires, and when a request's access starts or ends. */
  onChange(listener: () => void): () => void {
    return this.listeners.add(listener);
  }

  private takeIn(records: readonly StoredRecord<Stored>[], only: string | undefined): void {
    const gone = new Set(only === undefined ? this.stored.keys() : [only]);
    // One that is as it was stays the same object, which keeps what others have cached for it.
    const fresh = records.filter(({ key, value }) => {
      gone.delete(key);
      const known = this.stored.get(key);
      return known === undefined || known.metadata.revision !== value.resource.metadata.revision;
    });
    for (const [key, resource] of byId(fresh.map(revive))) this.stored.set(key, resource);
    for (const key of gone) this.stored.delete(key);
    if (fresh.length + gone.size > 0) this.publish();
  }

  private layersOf(id: ResourceId): Layers {
    const key = formatId(id);
    const stored = this.stored.get(key);
    return {
      fixed: this.fixed.get(key) ?? (stored === undefined ? this.reported.get(key) : undefined),
      stored: stored !== undefined && expiryOf(stored) > Date.now() ? stored : undefined,
      builtIn: this.builtIn.get(key),
    };
  }

  private viewWith(stored: ReadonlyMap<string, Resource>): ResourceView {
    return viewOf(
      [this.builtIn, this.reported, stored, this.fixed].flatMap((each) => [...each.values()]),
    );
  }

  private publish(): void {
    const now = Date.now();
    let next = Infinity;
    for (const [key, resource] of this.stored) {
      if (expiryOf(resource) <= now) this.stored.delete(key);
      else next = Math.min(next, ...deadlinesOf(resource).filter((time) => time > now));
    }
    this.view = this.viewWith(this.stored);
    this.publishAt(next);
    void this.listeners.tell();
  }

  private publishAt(time: number): void {
    clearTimeout(this.timer);
    if (time === Infinity) return;
    const wake = (): void => (Date.now() >= time ? this.publish() : this.publishAt(time));
    this.timer = setTimeout(wake, Math.max(1, Math.min(time - Date.now(), LONGEST_WAIT))).unref();
  }
}

function revive({ key, value: { format, resource } }: StoredRecord<Stored>): Resource {
  requireKnownFormat(format <= FORMAT && isKind(resource.kind), key);
  // Fills in the defaults of newer fields. It is not checked again: what was stored must open.
  return withDefaults(resource);
}

function byId(resources: readonly Resource[]): Map<string, Resource> {
  return new Map(resources.map((resource) => [formatId(idOf(resource)), resource]));
}

function fromConfigFile(
  resources: readonly Resource[],
  before: ReadonlyMap<string, Resource>,
): Map<string, Resource> {
  return byId(
    resources.map((given) => {
      const resource = withOrigin(given, "config-file");
      const current = before.get(formatId(idOf(resource)));
      // The same object keeps what others have cached for it.
      return current !== undefined && sameContent(current, resource) ? current : resource;
    }),
  );
}

function applied(
  stored: Map<string, Resource>,
  changes: readonly ResourceChange[],
): Map<string, Resource> {
  for (const change of changes) {
    if (change.action === "deleted" || change.after === undefined) stored.delete(formatId(change));
    else stored.set(formatId(change), change.after);
  }
  return stored;
}

function toWrite(change: ResourceChange): Write {
  const record = { collection: RESOURCES, key: formatId(change) };
  if (change.action === "deleted" || change.after === undefined)
    return { ...record, value: undefined };
  const expiry = expiryOf(change.after);
  return {
    ...record,
    value: { format: FORMAT, resource: change.after },
    expires: expiry === Infinity ? undefined : new Date(expiry),
  };
}
