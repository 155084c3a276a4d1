import type { KeysOf } from "../../audit/events/types.js";
import { MINUTE } from "../../common/duration.js";
import { codeOf } from "../../common/errors.js";
import { causeOf } from "../failures.js";
import { NotSent, type FoundMachine } from "../listing.js";
import { bootstrapScript, readResult } from "./bootstrap.js";
import { DISCOVERY, type DiscoveryParts } from "./parts.js";

const COLLECTION = "enrolled_machines";
const AT_ONCE = 10;
const TOKEN_LIFETIME = 60 * MINUTE;
/** Azure gives a script 90 minutes. */
const LONGEST_RUN = 120 * MINUTE;
/** A machine's agent can carry only the databases that have the machine's ID in this label. */
const MACHINE_LABEL = "azure-vm-id";

type Result = Omit<KeysOf<"installer.result">, keyof KeysOf<"installer.send">>;

/** Sends each machine the installer, at most once. That can take minutes, so no poll waits for it. */
export class Enrolment {
  private waiting: FoundMachine[] = [];
  private readonly underWay = new Map<string, Promise<void>>();

  constructor(
    private readonly parts: DiscoveryParts,
    private readonly stopping: AbortSignal,
  ) {}

  /** Replaces the machines that wait their turn, so that one that no longer matches is dropped. */
  async offer(machines: readonly FoundMachine[]): Promise<void> {
    const records = machines.length === 0 ? [] : await this.parts.store.list(COLLECTION);
    const enrolled = new Set(records.map(({ key }) => key));
    this.waiting = machines.filter(({ id }) => !enrolled.has(id));
    this.proceed();
  }

  async settled(): Promise<void> {
    await Promise.all(this.underWay.values());
  }

  private proceed(): void {
    while (this.underWay.size < AT_ONCE && !this.stopping.aborted) {
      const machine = this.waiting.shift();
      if (machine === undefined) return;
      if (this.underWay.has(machine.id)) continue;
      const work = this.enrol(machine)
        .catch((error: unknown) => this.warn(machine, causeOf(error)))
        .finally(() => {
          this.underWay.delete(machine.id);
          this.proceed();
        });
      this.underWay.set(machine.id, work);
    }
  }

  private async enrol(machine: FoundMachine): Promise<void> {
    const { store, registry } = this.parts;
    const { script_name } = machine.install;
    if (registry.get("installer", script_name) === undefined) {
      throw new Error(`installer/${script_name} does not exist`);
    }
    if (!(await machine.isRunning(this.stopping))) return;

    // Before anything is sent, so that neither a crash nor another server leads to a second run.
    const record = { collection: COLLECTION, key: machine.id };
    const value = { resource_id: machine.resourceId, time: new Date().toISOString() };
    try {
      await store.commit([{ ...record, value, ifRevision: null }]);
    } catch (error) {
      if (codeOf(error) === "conflict") return;
      throw error;
    }
    const attempt = { mayHaveRun: false };
    try {
      await this.send(machine, attempt);
    } finally {
      if (!attempt.mayHaveRun) await store.commit([{ ...record, value: undefined }]);
    }
  }

  private async send(machine: FoundMachine, attempt: { mayHaveRun: boolean }): Promise<void> {
    const { log, outbox, authorities, fleet, publicAddress: proxy } = this.parts;
    const { script_name, addresses, labels } = machine.install;
    const scope = { addresses, labels: { ...labels, [MACHINE_LABEL]: [machine.id] } };
    const { id, token, ca_pin } = await outbox.transact((transaction) =>
      fleet.tokens.create(transaction, { ttl: TOKEN_LIFETIME, max_joins: 1, scope }, DISCOVERY),
    );
    const keys = {
      ...DISCOVERY,
      vm_id: machine.id,
      vm_name: machine.name,
      resource_id: machine.resourceId,
      subscription_id: machine.subscription,
      resource_group: machine.resourceGroup,
      region: machine.region,
      script_name,
      token_name: id,
    };
    await log.record({ event: "installer.send", ...keys });

    const hostAuthorities = authorities.trusted("host");
    const script = bootstrapScript(machine, { proxy, hostAuthorities, caPin: ca_pin, token });
    const result = await this.run(machine, script, token);
    attempt.mayHaveRun = result.delivery !== "not_sent";
    if (result.error !== undefined) this.warn(machine, result.error);
    await log.record({ event: "installer.result", ...keys, ...result });
    if (!attempt.mayHaveRun) {
      await outbox.transact((transaction) => fleet.tokens.remove(transaction, id, DISCOVERY));
    }
  }

  private async run(machine: FoundMachine, script: string, token: string): Promise<Result> {
    try {
      const signal = AbortSignal.any([this.stopping, AbortSignal.timeout(LONGEST_RUN)]);
      const output = readResult(await machine.run(script, signal), token);
      const success = output.exit_code === 0;
      const status = output.exit_code ?? "none that could be read";
      const error = success ? undefined : `the installer's exit status is ${status}`;
      return { delivery: "finished", success, error, ...output };
    } catch (error) {
      const delivery = error instanceof NotSent ? "not_sent" : "unknown";
      const cause = this.stopping.aborted ? "the server stopped" : causeOf(error);
      return { delivery, success: false, error: cause.replaceAll(token, "<redacted>") };
    }
  }

  private warn({ resourceId }: FoundMachine, cause: string): void {
    this.parts.logger.warn({ machine: resourceId, cause }, "a machine could not be enrolled");
  }
}
