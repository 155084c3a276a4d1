// Random conversations. Each statement and each Bind has a number of its own, which the server
// repeats in a notice when it runs them, so the answers say what really ran.
import fc from "fast-check";
import {
  bind,
  close,
  copyData,
  copyDone,
  copyFail,
  describeTarget,
  execute,
  flush,
  parse,
  query,
  run,
  sync,
} from "../support/wire-client.js";

type Step = (next: () => number) => Buffer[];

const LONG = "n".repeat(63);
const statementName = fc.constantFrom("", "a", "a", "b", `${LONG}1`, `${LONG}2`);
const sqlName = fc.constantFrom("a", "A", '"b"', 'U&"\\0061"', `${LONG}3`);
const portalName = fc.constantFrom("", "", "p");
const rowCount = fc.integer({ min: 1, max: 4 });

const marked = (id: number, run: string, rows: number) =>
  `select mark(${id}, ${run}) from generate_series(1, ${rows})`;

/** SQL that needs no parameter. */
const plainSql: fc.Arbitrary<(next: () => number) => string> = fc.oneof(
  { weight: 3, arbitrary: rowCount.map((rows) => (next) => marked(next(), "'-'", rows)) },
  sqlName.map((name) => (next) => `prepare ${name} (text) as ${marked(next(), "$1", 2)}`),
  sqlName.map((name) => () => `deallocate /* it */ ${name}`),
  fc.constant((next) => `declare p cursor with hold for ${marked(next(), "'-'", 3)}`),
  {
    weight: 4,
    arbitrary: fc
      .constantFrom(
        ...[
          "begin",
          "begin; select 1/0",
          "commit",
          "commit",
          "rollback",
          "rollback",
          "savepoint s",
          "rollback to s",
        ],
        ...["deallocate all", "close all", "", "selec", "select 1 / (random() * 0)::int"],
        ...["insert into sink values (1), (2)", "insert into fails_at_commit values (1)"],
        ...["copy (select 1) to stdout", "set timezone = 'Asia/Tokyo'", "reset all"],
      )
      .map((sql) => () => sql),
  },
);

const parseStep = fc
  .tuple(statementName, rowCount)
  .map(([name, rows]): Step => (next) => [parse(name, marked(next(), "$1", rows))]);

const bindStep = fc
  .tuple(statementName, portalName, fc.nat(3))
  .map(([name, portal, executes]): Step => (next) => [
    bind(name, [String(next())], portal),
    ...[[], [execute(portal)], [execute(portal, 1)], [execute(portal, 1), execute(portal)]][
      executes
    ],
  ]);

const copyStep = fc
  .record({
    table: fc.constantFrom("sink", "sink", "fails_early", "missing"),
    extended: fc.boolean(),
    syncFirst: fc.boolean(),
    row: fc.constantFrom("1\n", "1\n", "bad\n"),
    syncBetween: fc.boolean(),
    ending: fc.constantFrom(copyDone(), copyDone(), copyFail("no")),
  })
  .map(({ table, extended, syncFirst, row, syncBetween, ending }): Step => () => [
    (extended ? run : query)(`copy ${table} from stdin`),
    ...(syncFirst ? [sync()] : []),
    copyData(row),
    ...(syncBetween ? [sync()] : []),
    ending,
    ...(extended && (syncFirst || syncBetween) ? [sync()] : []),
  ]);

const step: fc.Arbitrary<Step> = fc.oneof(
  { weight: 4, arbitrary: parseStep },
  { weight: 6, arbitrary: bindStep },
  { weight: 7, arbitrary: fc.constant(() => [sync()]) },
  {
    weight: 4,
    arbitrary: fc
      .array(plainSql, { minLength: 1, maxLength: 3 })
      .map((parts) => (next) => [query(parts.map((part) => part(next)).join("; "))]),
  },
  { weight: 3, arbitrary: plainSql.map((sql) => (next) => [run(sql(next))]) },
  fc.tuple(portalName, fc.nat(2)).map(([portal, rows]) => () => [execute(portal, rows)]),
  statementName.map((name) => () => [describeTarget("S", name), flush()]),
  statementName.map((name) => () => [close("S", name)]),
  fc
    .tuple(fc.constantFrom(describeTarget, close), portalName)
    .map(([to, name]) => () => [to("P", name)]),
  fc.constantFrom(flush(), copyDone(), copyData("stray")).map((stray) => () => [stray]),
  copyStep,
);

/** Most Binds would fail for want of a statement, so each conversation starts by making some. */
const OPENING: Step = (next) => [
  ...["", "a", `${LONG}0`].map((name) => parse(name, marked(next(), "$1", 3))),
  sync(),
];

export const conversation = fc
  .array(step, { minLength: 1, maxLength: 40, size: "max" })
  .map((steps) => {
    let last = 100;
    return [OPENING, ...steps].flatMap((each) => each(() => ++last));
  });
