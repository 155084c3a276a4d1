import { DAY } from "../common/duration.js";
import { BodyReader } from "./body.js";
import { decodeText } from "./encodings.js";

/** Gives undefined, or throws, for bytes that are not a value of its type. */
type Format = (bytes: Buffer, encoding: string, budget: ItemBudget) => string | undefined;

/** How many more array items may be made readable, which holds the thread that sessions share. */
export interface ItemBudget {
  left: number;
}

const POSTGRES_EPOCH = Date.UTC(2000, 0, 1);
const MAX_ARRAY_ITEMS = 100_000;
/** The zeros that a numeric only implies. Eight bytes can stand for a hundred thousand. */
const MAX_IMPLIED_DIGITS = 64;
const MAX_NUMERIC_GROUPS = 250;

const sized =
  (size: number, format: (bytes: Buffer) => string | number | bigint | undefined): Format =>
  (bytes) =>
    bytes.length === size ? format(bytes)?.toString() : undefined;

const SCALARS: readonly (readonly [oid: number, arrayOid: number, Format])[] = [
  [16, 1000, sized(1, (bytes) => (bytes[0] === 0 ? "f" : "t"))],
  [19, 1003, decodeText],
  [20, 1016, sized(8, (bytes) => bytes.readBigInt64BE())],
  [21, 1005, sized(2, (bytes) => bytes.readInt16BE())],
  [23, 1007, sized(4, (bytes) => bytes.readInt32BE())],
  [25, 1009, decodeText],
  [26, 1028, sized(4, (bytes) => bytes.readUInt32BE())],
  [114, 199, decodeText],
  [700, 1021, sized(4, (bytes) => shortestFloat(bytes.readFloatBE()))],
  [701, 1022, sized(8, (bytes) => bytes.readDoubleBE())],
  [1042, 1014, decodeText],
  [1043, 1015, decodeText],
  [1082, 1182, sized(4, (bytes) => isoTime(bytes.readInt32BE() * DAY)?.slice(0, 10))],
  [1083, 1183, sized(8, time)],
  [1114, 1115, sized(8, (bytes) => timestamp(bytes, ""))],
  [1184, 1185, sized(8, (bytes) => timestamp(bytes, "+00"))],
  [1700, 1231, numeric],
  [2950, 2951, sized(16, uuid)],
  [3802, 3807, jsonb],
];

const FORMATS = new Map<number, Format>(
  SCALARS.flatMap(([oid, arrayOid, format]) => [
    [oid, format],
    [arrayOid, arrayOf(format)],
  ]),
);

/** For all the parameters of one message. */
export function itemBudget(): ItemBudget {
  return { left: MAX_ARRAY_ITEMS };
}

/** A binary parameter in PostgreSQL's text form; undefined if its type or value is not a common one. */
export function binaryAsText(
  oid: number,
  bytes: Buffer,
  encoding: string,
  budget = itemBudget(),
): string | undefined {
  try {
    return FORMATS.get(oid)?.(bytes, encoding, budget);
  } catch {
    return undefined;
  }
}

function shortestFloat(value: number): number {
  for (let digits = 1; digits < 9; digits++) {
    const rounded = Number(value.toPrecision(digits));
    if (Math.fround(rounded) === value) return rounded;
  }
  return Number(value.toPrecision(9));
}

function uuid(bytes: Buffer): string {
  return bytes.toString("hex").replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

function jsonb(bytes: Buffer, encoding: string): string | undefined {
  return bytes[0] === 1 ? decodeText(bytes.subarray(1), encoding) : undefined;
}

function isoTime(sinceEpoch: number): string | undefined {
  const date = new Date(POSTGRES_EPOCH + sinceEpoch);
  const year = date.getUTCFullYear();
  return year >= 1 && year <= 9999 ? date.toISOString() : undefined;
}

function timestamp(bytes: Buffer, zone: string): string | undefined {
  const micros = bytes.readBigInt64BE();
  const fraction = ((micros % 1_000_000n) + 1_000_000n) % 1_000_000n;
  const seconds = isoTime(Number((micros - fraction) / 1000n))?.slice(0, 19);
  const decimals = `.${fraction.toString().padStart(6, "0")}`.replace(/\.?0*$/, "");
  return seconds && seconds.replace("T", " ") + decimals + zone;
}

function time(bytes: Buffer): string | undefined {
  const onFirstDay = timestamp(bytes, "");
  return onFirstDay?.startsWith("2000-01-01") ? onFirstDay.slice(11) : undefined;
}

/** Groups of four decimal digits; `weight` is the power of 10,000 of the first. */
function numeric(bytes: Buffer): string | undefined {
  const count = bytes.readUInt16BE(0);
  const weight = bytes.readInt16BE(2);
  const sign = bytes.readUInt16BE(4);
  const scale = bytes.readUInt16BE(6);
  if (bytes.length !== 8 + 2 * count || (sign !== 0 && sign !== 0x4000)) return undefined;
  if (weight > MAX_NUMERIC_GROUPS || scale > MAX_NUMERIC_GROUPS * 4) return undefined;
  if (4 * Math.max(weight, 0) + scale > 4 * count + MAX_IMPLIED_DIGITS) return undefined;

  const group = (index: number): string =>
    String(index >= 0 && index < count ? bytes.readUInt16BE(8 + 2 * index) : 0).padStart(4, "0");
  let whole = "0";
  for (let index = 0; index <= weight; index++) whole += group(index);
  let decimals = "";
  for (let index = weight + 1; decimals.length < scale; index++) decimals += group(index);

  const digits = whole.replace(/^0+(?=.)/, "") + (scale > 0 ? `.${decimals.slice(0, scale)}` : "");
  return sign === 0 ? digits : `-${digits}`;
}

/** Arrays of one dimension that count from 1, which is what drivers send for `= ANY($1)`. */
function arrayOf(format: Format): Format {
  return (bytes, encoding, budget) => {
    const reader = new BodyReader("array", bytes);
    const dimensions = reader.int32();
    reader.bytes(8);
    if (dimensions === 0) return "{}";
    const count = reader.int32();
    if (dimensions !== 1 || reader.int32() !== 1 || count < 0 || count > budget.left)
      return undefined;
    budget.left -= count;

    const items: string[] = [];
    while (items.length < count) {
      const value = reader.value();
      const text = value && format(value, encoding, budget);
      if (text === undefined) return undefined;
      items.push(text === null ? "NULL" : arrayItem(text));
    }
    reader.end();
    return `{${items.join(",")}}`;
  };
}

function arrayItem(text: string): string {
  return /^$|^null$|[\s{},"\\]/i.test(text) ? `"${text.replace(/["\\]/g, "\\$&")}"` : text;
}
