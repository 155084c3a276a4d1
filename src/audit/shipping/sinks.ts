import { isDeepStrictEqual } from "node:util";
import { SECOND } from "../../common/duration.js";
import type { Position } from "../log/files.js";
import type { Destination } from "../sinks/sink.js";
import { Shipper, type ShipperParts, type SinkStatus } from "./shipper.js";

const CLOSING_GRACE = 3 * SECOND;

/** The configured sinks. */
export class Sinks {
  private shippers: Shipper[] = [];
  private retired: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly parts: ShipperParts,
    private durable: Position,
  ) {}

  get status(): SinkStatus[] {
    return this.shippers.map((shipper) => shipper.status);
  }

  /** By the sink's name. */
  get lagsMs(): Map<string, number> {
    return new Map(this.shippers.map(({ config, lagMs }) => [config.name, lagMs]));
  }

  /** Whether every sink has all of this file. */
  havePassed(file: string): boolean {
    return this.shippers.every(({ cursor }) => cursor !== undefined && cursor.file > file);
  }

  hasReached(name: string, { file, offset }: Position): boolean {
    const cursor = this.shippers.find(({ config }) => config.name === name)?.cursor;
    if (cursor === undefined) return false;
    return cursor.file === file ? cursor.offset >= offset : cursor.file > file;
  }

  /** Throws nothing. A removed sink gets a last round, so that it hears of its own removal. */
  configure(configs: readonly Destination[], lastRound: () => Promise<Position>): void {
    const isKept = ({ config }: Shipper): boolean =>
      configs.some((each) => isDeepStrictEqual(each, config));
    const kept = this.shippers.filter(isKept);
    const gone = this.shippers.filter((shipper) => !isKept(shipper));
    if (gone.length > 0) this.retired = Promise.all([this.retired, this.retire(gone, lastRound)]);

    const previous = this.retired.then(() => undefined);
    this.shippers = configs.map(
      (config) =>
        kept.find((shipper) => shipper.config.name === config.name) ??
        new Shipper(config, this.parts, this.durable, previous),
    );
  }

  advance(durable: Position): void {
    this.durable = durable;
    for (const shipper of this.shippers) shipper.advance(durable);
  }

  async close(): Promise<void> {
    await Promise.all([this.retired, ...this.shippers.map((each) => each.stop(CLOSING_GRACE))]);
  }

  private async retire(gone: Shipper[], lastRound: () => Promise<Position>): Promise<void> {
    const end = await lastRound().catch(() => this.durable);
    for (const shipper of gone) shipper.advance(end);
    await Promise.all(gone.map((shipper) => shipper.stop(CLOSING_GRACE)));
    for (const { name, caught_up } of gone.map((shipper) => shipper.status)) {
      if (caught_up || this.shippers.some(({ config }) => config.name === name)) continue;
      this.parts.logger.warn({ sink: name }, "an audit sink was removed before it had caught up");
    }
  }
}
