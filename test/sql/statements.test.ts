import fc from "fast-check";
import { expect, test } from "vitest";
import { splitStatements } from "../../src/sql/statements.js";
import { scan } from "../../src/sql/tokens.js";

const split = (sql, dialect?) =>
  [...splitStatements(sql, dialect)].map(({ start, end }) => sql.slice(start, end));

test.each([
  "select ';';",
  "select 'it''s;';",
  "select E'\\';';",
  "select E'a'\n'\\';';",
  "select '\\';",
  'select 1 as ";"";";',
  "select $$;$$, $a$ $$; $a$;",
  "select a$b$, $1;",
  "select /* ; /* ; */ ; */ 1;",
  "select -- ;\n 1;",
  "create rule r as on insert to t do (select 1; select 2);",
  "create or replace function f() returns int begin atomic select case when true then 1 end; end;",
  "begin;",
])("%s is one statement", (sql) => {
  expect(split(`${sql} select 2`)).toEqual([sql, "select 2"]);
});

test("a backslash escapes a quote when standard_conforming_strings is off", () => {
  expect(split("select '\\';'; select 2", { standardStrings: false })).toEqual([
    "select '\\';';",
    "select 2",
  ]);
});

test.each(["'a", '"a', "$x$ a $y$", "/* /* */", "E'a\\'", "E'a\\"])("%s is unterminated", (sql) => {
  expect([...scan(sql)]).toMatchObject([{ start: 0, end: sql.length, unterminated: true }]);
});

test("the tokens of any text cover all of it but white space", () => {
  const piece = fc.constantFrom(..."'\"$\\-/*;( )\neEuU&a1é");
  fc.assert(
    fc.property(fc.string({ unit: piece, maxLength: 60 }), (sql) => {
      const joined = [...scan(sql)].map(({ start, end }) => sql.slice(start, end)).join("");
      expect(joined.replace(/\s/g, "")).toBe(sql.replace(/\s/g, ""));
    }),
    { seed: 1, numRuns: 2000 },
  );
});
