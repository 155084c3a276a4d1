import { MINUTE } from "../../common/duration.js";
import { lineRanges, type Chunk } from "../log/chunks.js";
import { parseEvent, textOf } from "../log/stored-event.js";
import { BLOOM_KEYS, makeBloom } from "./bloom.js";
import { facetsOf, indexKeys, sessionKey, type Facets } from "./facets.js";
import type { Block, FileIndex } from "./file.js";

const BLOCK_BYTES = 128 * 1024;
const MAX_WINDOW = 4 * 1024 * 1024;

/** A query or a result, up to the keys that vary within its session. Most lines are one of these. */
const STATEMENT =
  /\{"ei":\d+,"event":"db\.session\.(?:query|result)","code":"\w+","uid":"[\w-]+","time":"([^"]+)","cluster_name":"[^"]*","sid":"([^"]+)"[^\n]*?,"success":\w+,"(?:outcome":"(\w+)|db_query)"/y;

/** The events that have the same facets. */
interface Group {
  readonly facets: Facets;
  readonly keys: readonly string[];
  readonly minutes: Map<number, number>;
}

/** The events of a group that belong to one session. */
interface Series {
  readonly group: Group;
  readonly sid: string;
  lastBlock: number;
}

/** Indexes one log file, given its chunks in order. */
export class IndexBuilder {
  private readonly blocks: Block[] = [];
  private readonly blooms: Buffer[] = [];
  private readonly groups = new Map<string, Group>();
  /** Saves parsing a line whose session and outcome were seen before. */
  private readonly known = new Map<string, Series>();
  private readonly sids = new Set<string>();
  private keys = new Set<string>();
  private first = Infinity;
  private last = 0;
  private end = 0;
  private timeText = "";
  private time = 0;

  add({ bytes, offset }: Chunk): void {
    const window = bytes.toString("latin1", 0, MAX_WINDOW);
    for (const { start, end } of lineRanges(bytes)) {
      STATEMENT.lastIndex = start;
      const match = STATEMENT.exec(window);
      const name = `${match?.[2] ?? ""} ${match?.[3] ?? ""}`;
      const series = match === null ? undefined : this.known.get(name);
      if (series !== undefined) this.count(series, match?.[1] ?? "");
      else this.countParsed(bytes.subarray(start, end), match === null ? undefined : name);

      this.end = offset + end + 1;
      if (this.pendingBytes >= BLOCK_BYTES || this.keys.size >= BLOOM_KEYS) this.closeBlock();
    }
  }

  finish(): FileIndex {
    if (this.pendingBytes > 0) this.closeBlock();
    const groups = [...this.groups.values()];
    return {
      blocks: this.blocks,
      blooms: Buffer.concat(this.blooms),
      tallies: () => groups.map(({ facets, minutes }) => [facets, [...minutes]]),
    };
  }

  /** The keys of all its blocks. */
  allKeys(): string[] {
    const ofGroups = [...this.groups.values()].flatMap(({ keys }) => keys);
    return [...new Set([...ofGroups, ...Array.from(this.sids, sessionKey)])];
  }

  private get pendingBytes(): number {
    return this.end - (this.blocks.at(-1)?.[0] ?? 0);
  }

  private countParsed(line: Buffer, name: string | undefined): void {
    const event = parseEvent(line);
    if (event === undefined) return;
    const facets = facetsOf(event);
    const id = JSON.stringify(facets);
    const group = this.groups.get(id) ?? { facets, keys: indexKeys(facets), minutes: new Map() };
    this.groups.set(id, group);
    const series = { group, sid: textOf(event, "sid"), lastBlock: -1 };
    this.sids.add(series.sid);
    if (name !== undefined) this.known.set(name, series);
    this.count(series, event.time);
  }

  private count(series: Series, timeText: string): void {
    const { minutes, keys } = series.group;
    if (series.lastBlock !== this.blocks.length) {
      series.lastBlock = this.blocks.length;
      this.keys.add(sessionKey(series.sid));
      for (const key of keys) this.keys.add(key);
    }
    if (timeText !== this.timeText) {
      this.timeText = timeText;
      this.time = Date.parse(timeText) || 0;
    }
    this.first = Math.min(this.first, this.time);
    this.last = Math.max(this.last, this.time);
    const minute = Math.floor(this.time / MINUTE);
    minutes.set(minute, (minutes.get(minute) ?? 0) + 1);
  }

  private closeBlock(): void {
    this.blocks.push([this.end, Math.min(this.first, this.last), this.last]);
    this.blooms.push(makeBloom(this.keys));
    this.keys = new Set();
    this.first = Infinity;
    this.last = 0;
  }
}
