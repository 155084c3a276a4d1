import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { redactError, redactPacket, redactSetting } from "../../src/audit/redact/messages.js";
import { redactSql, redactStatement } from "../../src/audit/redact/statement.js";
import { SessionRedactor } from "../../src/audit/session-redactor.js";

const ON = { standardStrings: true };
const OFF = { standardStrings: false };
const { raw } = String;

/** «secret|6» stands for the secret as written, and the length that its mark gives. */
function expectRedaction(marked: string, dialect = ON) {
  const pattern = /«([^«»]*?)(?:\|(\d+))?»/g;
  const expected = marked.replace(pattern, (_, text, n) => `[redacted ${n ?? text.length}]`);
  expect(redactSql(marked.replace(pattern, "$1"), dialect)).toBe(expected);
}

describe("only the secret is replaced", () => {
  test.each([
    "CREATE ROLE ana LOGIN PASSWORD '«hunter2»' VALID UNTIL '2030-01-01'",
    "alter user ana with encrypted password '«a b; c»'; select 1",
    "ALTER ROLE ana PASSWORD '«it''s|4»'",
    raw`ALTER ROLE ana PASSWORD E'«a\'b\x41 c|6»'`,
    raw`ALTER ROLE ana PASSWORD U&'«d\0061t a|5»'`,
    raw`ALTER ROLE ana PASSWORD '«back\slash and; space»'`,
    raw`ALTER ROLE ana PASSWORD '«ends in\»' LOGIN`,
    "ALTER ROLE ana PASSWORD $$«dol'lar»$$",
    "ALTER ROLE ana PASSWORD $pw$«a$$b»$pw$ LOGIN",
    "ALTER ROLE ana PASSWORD '«one' -- it's\n  'two|6»'",
    "/* x */ ALTER /* y */ ROLE ana PASSWORD/* z */'«hunter2»'",
    "CREATE GROUP g IN ROLE a, b PASSWORD '«hunter2»'",
    "ALTER ROLE password PASSWORD '«hunter2»'",
    "CREATE USER MAPPING FOR ana SERVER s OPTIONS (user 'ana', password '«hunter2»')",
    `ALTER USER MAPPING FOR ana SERVER s OPTIONS (SET "password" '«a»', ADD sslpassword '«b»')`,
    "CREATE SERVER s FOREIGN DATA WRAPPER w OPTIONS (host 'h', password '«hunter2»')",
    "CREATE SUBSCRIPTION s CONNECTION 'host=h password=«hunter2» dbname=d' PUBLICATION p",
    "ALTER SUBSCRIPTION s CONNECTION 'password = ''«a b»'' host=h'",
    "ALTER SUBSCRIPTION s CONNECTION 'postgresql://ana:«p%40ss»@h:5432/d?sslpassword=«k»&x=1'",
    "ALTER SYSTEM SET primary_conninfo = 'host=h password=''«a b»'''",
    "SELECT dblink_connect('c', 'password=«a;b»')",
    raw`SELECT dblink_connect($$host=h password='«a\' b|4»' user=u$$)`,
    "SELECT dblink_connect('postgres://ana:«a/b@c»@h/d')",
    "SELECT * FROM public.dblink('dbname=d password=«x»', 'DELETE FROM t') AS t(a int)",
    "SELECT dblink_exec('c', 'ALTER ROLE ana PASSWORD ''«a b»''')",
    "SELECT dblink_connect('host=' || h || ' password=' || '«hunter2»')",
    "INSERT INTO settings VALUES ('host=h user=u password=«hunter2»')",
  ])("%s", (sql) => expectRedaction(sql));

  test.each([
    "DO $$ BEGIN CREATE ROLE ana PASSWORD '«a b»'; END $$",
    "DO LANGUAGE plpgsql 'BEGIN IF true THEN ALTER ROLE ana PASSWORD ''«it''''s|4»''; END IF; END'",
    raw`DO E'BEGIN\nALTER ROLE ana PASSWORD \'«a b»\'; END'`,
    "DO $a$ BEGIN EXECUTE $b$ALTER ROLE ana PASSWORD $c$«a b»$c$$b$; END $a$",
    "DO $$ BEGIN EXECUTE 'ALTER ROLE ana PASSWORD ''«a b»'''; END $$",
    "DO $$ BEGIN EXECUTE format('ALTER ROLE %I PASSWORD %L', name, '«a; b»'); END $$",
    "DO $$ BEGIN EXECUTE format('ALTER ROLE %2$I PASSWORD %1$L', '«it''s|4»', 'ana'); END $$",
    "DO $$ BEGIN EXECUTE 'ALTER ROLE ' || name || ' PASSWORD ''«hunter2»'''; END $$",
    "DO $$ BEGIN EXECUTE 'ALTER ROLE a PASSWORD ' || quote_literal('«a b»'); END $$",
    "DO $$ BEGIN PERFORM dblink_connect('password=''«a b»'''); END $$",
    "DO $$ DECLARE c text := 'host=h password=«hunter2»'; BEGIN END $$",
    "SELECT 'CREATE ROLE ana PASSWORD ''«hunter2»''' WHERE NOT EXISTS (SELECT FROM pg_roles)",
    "select format('ALTER USER %I PASSWORD %L', rolname, '«hunter2»') AS sql from pg_roles",
    "SELECT 'ALTER ROLE ' || name || ' PASSWORD ' || quote_literal('«hunter2»') FROM t",
    "CREATE OR REPLACE FUNCTION f() RETURNS void AS $$ ALTER ROLE a PASSWORD '«a b»' $$ LANGUAGE sql",
  ])("in code: %s", (sql) => expectRedaction(sql));

  test.each([
    "CREATE ROLE ana LOGN PASSWORD '«a b»' nonsense (",
    "CRAETE ROLE ana PASSWORD '«a b»'",
    "CREATE ROEL ana PASSWORD '«a b»'",
    "SELECT 1\nALTER USER ana PASSWORD '«hunter2»';",
    "BEGIN\nALTER USER ana PASSWORD '«hunter2»';",
    "ALTER USER ana PASSWORD = '«a b»'",
    "ALTER USER ana SET PASSWORD TO '«a b»'",
    'ALTER USER ana PASSWORD "«a b»" LOGIN',
    "ALTER USER ana PASSWORD «hunter2!x»; SELECT 1",
    'CREATE USER admin PASSWORD "«a b»"',
    "ALTER USER ana PASSWORD '«it's»'",
    "CREATE USER ana IDENTIFIED BY '«a b»'",
    "ALTER USER ana PASSWORD '«never closed;»",
    "ALTER USER ana PASSWORD $$«never closed»",
    "DO $$ BEGIN ALTER USER ana PASSWORD '«a b»'; END",
    "SELECT dblink_connect('host=h oops password=«never»",
  ])("with a syntax error: %s", (sql) => expectRedaction(sql));

  test.each([
    raw`ALTER ROLE ana PASSWORD '«a\'b c|5»' LOGIN`,
    raw`ALTER ROLE a PASSWORD '«a\'b|3»'; ALTER ROLE b PASSWORD '«c\'d|3»'`,
    raw`SELECT 'x\'y'; ALTER ROLE ana PASSWORD '«a b»'`,
  ])("with standard_conforming_strings off: %s", (sql) => expectRedaction(sql, OFF));

  test("any password, under any two levels of quoting", () => {
    const quotings = [
      (text) => `'${text.replaceAll("'", "''")}'`,
      (text) => `E'${text.replace(/['\\]/g, "\\$&")}'`,
      (text, tag) => `$${tag}$${text}$${tag}$`,
    ];
    const quoting = fc.constantFrom(...quotings);
    const password = fc.string({ unit: fc.constantFrom(..."Zж' \";-/*()\n"), minLength: 1 });
    const statement = (text, inner, outer) =>
      `DO ${outer(`BEGIN ALTER ROLE a PASSWORD ${inner(text, "p")}; DROP TABLE t; END`, "q")}`;
    fc.assert(
      fc.property(password, quoting, quoting, (text, inner, outer) => {
        // A backslash inside plain quotes means what the session's setting says, which is in doubt.
        fc.pre(!(outer === quotings[0] && inner === quotings[1]));
        expect(redactSql(statement(text, inner, outer))).toBe(
          statement(`[redacted ${text.length}]`, inner, outer),
        );
      }),
      { seed: 7, numRuns: 500 },
    );
  });
});

describe("redaction is no way to hide", () => {
  test.each([
    "SELECT password FROM users WHERE password = 'hunter2'",
    "UPDATE users SET password='x' WHERE id = 1",
    "SELECT 'password=abc', 'my password is ''x'''",
    "INSERT INTO notes VALUES ('ALTER ROLE ana PASSWORD ''x''')",
    "SELECT 1 /* PASSWORD ' */; DROP TABLE t; -- '",
    `CREATE ROLE "PASSWORD '"; DROP TABLE t; --'`,
    "ALTER ROLE ana PASSWORD NULL SUPERUSER",
    "ALTER ROLE password SUPERUSER",
    `CREATE ROLE a IN ROLE b, password "superuser"`,
    `CREATE ROLE role ADMIN password "superuser"`,
    "ALTER USER MAPPING FOR password SERVER password OPTIONS (DROP password, ADD user 'x')",
    "ALTER ROLE ana SET app.password = 'DROP TABLE t'",
    "SELECT run(password 'DROP TABLE t')",
    "CREATE TABLE t AS SELECT run(password 'DROP TABLE t')",
    "DO $$ BEGIN EXECUTE password 'DROP TABLE t'; END $$",
    "DO $$ BEGIN x := password 'DROP TABLE t'; EXECUTE x; END $$",
    "DO $$ BEGIN EXECUTE substr('ALTER ROLE a PASSWORD ''DROP TABLE t''', 24, 12); END $$",
    "DO $$ BEGIN EXECUTE 'ALTER ROLE a PASSWORD ''' || run('DROP TABLE t') || ''''; END $$",
    "DO $$ BEGIN EXECUTE format('ALTER ROLE a PASSWORD %1$L; %1$s', 'DROP TABLE t'); END $$",
    "DO $$ BEGIN EXECUTE 'ALTER ROLE a' || v || ' PASSWORD ''; DROP TABLE t; --'''; END $$",
    "DO $$ BEGIN EXECUTE (SELECT max(password 'DROP TABLE t') FROM begin alter GROUP BY 1); END $$",
    "DO $$ BEGIN PERFORM 1 FROM begin alter GROUP BY run(password 'DROP TABLE t'); END $$",
    "CREATE FUNCTION f() RETURNS text BEGIN ATOMIC SELECT 1; RETURN run(password 'DROP TABLE t'); END",
    "SELECT dblink_exec('c', 'UPDATE t SET password=''x'' WHERE true')",
    "SELECT dblink_connect('application_name=''password='' host=elsewhere')",
    "SELECT dblink_connect('postgres://h:5432/d?application_name=a@b')",
  ])("%s", (sql) => expect(redactSql(sql)).toBe(sql));

  test.each([
    [raw`ALTER ROLE a PASSWORD 'x\''; DROP TABLE t; --'`, ON],
    [raw`ALTER ROLE a PASSWORD 'x\'; DROP TABLE t; --'`, OFF],
    [raw`SELECT '\'; ALTER ROLE a PASSWORD '; DROP TABLE t; --'`, ON],
    [raw`DO 'BEGIN ALTER ROLE a PASSWORD ''x\047; DROP TABLE t; END --''; END'`, ON],
    [
      "DO $$ # ; ALTER ROLE a PASSWORD '\nspi_exec_query(q{; DROP TABLE t;}) #' $$ LANGUAGE plperl",
      ON,
    ],
    ["SELECT run(split_part('host=h password=''x; DROP TABLE t;''', '''', 2))", ON],
    ["DO $$ BEGIN EXECUTE CASE WHEN a THEN alter ELSE password 'x; DROP TABLE t;' END; END $$", ON],
    ["SELECT 'ALTER ROLE a PASSWORD ''x; DROP TABLE t;''' INTO kept", ON],
    ["SELECT alter role, run(password 'x; DROP TABLE t;') FROM u", ON],
  ])("where it might run, a secret loses one word at most: %s", (sql, dialect) => {
    expect(redactSql(sql, dialect)).toContain("; DROP TABLE t;");
  });

  test("a statement after a megabyte of comments, or 100,000 others, is scanned", () => {
    for (const filler of [`/*${" ".repeat(1 << 20)}*/`, "SELECT 1;".repeat(100_000)]) {
      const redacted = redactSql(`${filler} ALTER ROLE a PASSWORD 'hunter2'; DROP TABLE t`);
      expect(redacted.slice(filler.length)).toBe(
        " ALTER ROLE a PASSWORD '[redacted 7]'; DROP TABLE t",
      );
    }
  });

  // Quadratic work on these would outlast the test's time limit many times over.
  test.each([
    ["SELECT ", "dblink("],
    ["ALTER ROLE a ", "password "],
    ["ALTER ROLE a ", "password'x'"],
    ["ALTER ROLE a ", "password=a!"],
    ["SELECT dblink_connect('", "password= "],
    ["SELECT dblink_connect('postgres://", "?a:"],
    ["SELECT dblink_connect('password", " "],
    ["SELECT dblink(format('password", "%1$L"],
    ["DO 'password", "''"],
    ["SELECT ", "'alter password' || "],
    ["DO $$", raw`EXECUTE 'ALTER ROLE a PASSWORD ''\''';`],
  ])("takes linear time: %s%s...", (start, repeated) => {
    const sql = start + repeated.repeat(1_000_000 / repeated.length);
    expect(redactSql(sql).startsWith(start.slice(0, 7))).toBe(true);
  });

  test("never throws, and changes nothing but to put in marks", () => {
    const parts = raw`ALTER ROLE|DO|BEGIN|EXECUTE|format(|dblink(|password|=|'|''|"|\|$$|E'|%L|,|)|;|/*|--|a| |postgres://a:b@c`;
    const text = fc.array(fc.constantFrom(...parts.split("|"), "||", "\n"), { maxLength: 30 });
    fc.assert(
      fc.property(text, fc.boolean(), (words, standardStrings) => {
        const sql = words.join(" ");
        let at = 0;
        for (const kept of redactSql(sql, { standardStrings }).split(/\[redacted \d+\]/)) {
          at = sql.indexOf(kept, at);
          expect(at).toBeGreaterThanOrEqual(0);
          at += kept.length;
        }
      }),
      { seed: 11, numRuns: 3000 },
    );
  });
});

describe("parameters", () => {
  const redacted = (sql, values) => redactStatement(sql, values, ON)?.parameters ?? values;

  test.each([
    ["SELECT save($1, $2)", ["host=h password=abc", null], ["host=h password=[redacted 3]", null]],
    ["SELECT save($1)", ["postgres://u:abc@h/d"], ["postgres://u:[redacted 3]@h/d"]],
    ["SELECT dblink_connect($1::text)", ["password='a b'"], ["password='[redacted 3]'"]],
    [
      "SELECT dblink_connect('user=' || $1 || ' password=' || $2)",
      ["u", "abc"],
      ["u", "[redacted 3]"],
    ],
    [
      "SELECT dblink_exec($1, $2)",
      ["c", "ALTER ROLE a PASSWORD 'a b'"],
      ["c", "ALTER ROLE a PASSWORD '[redacted 3]'"],
    ],
    [
      "SELECT dblink_connect('password=''' || $1 || ''''), run($1)",
      ["x; DROP TABLE t"],
      ["[redacted 1]; DROP TABLE t"],
    ],
    ["ALTER USER ana PASSWORD $1", ["a b; c"], ["[redacted 6]"]],
    ["ALTER USER admin PASSWORD '$1'", ["a b"], ["[redacted 3]"]],
    ["CREATE ROLE $1 WITH PASSWORD $2 LOGIN", ["ana", "abc"], ["ana", "[redacted 3]"]],
    ["CREATE USER MAPPING FOR a SERVER s OPTIONS (password $1)", ["abc"], ["[redacted 3]"]],
    [
      "SELECT format('ALTER ROLE %I PASSWORD %L', $1::text, $2::text)",
      ["ana", "hunter2"],
      ["ana", "[redacted 7]"],
    ],
    ["SELECT alter role, run(password = $1)", ["x; DROP TABLE t"], ["[redacted 1]; DROP TABLE t"]],
    ["UPDATE users SET password = $1", ["my password=abc"], ["my password=abc"]],
  ])("%s", (sql, values, expected) => expect(redacted(sql, values)).toEqual(expected));
});

describe("other texts", () => {
  const errorOf = (sql, error) => redactError(error, redactStatement(sql, [], ON).forms, true);

  test("an error loses the statement's secret, however it spells it", () => {
    expect(errorOf("CREATE ROLE PASSWORD 'it''s'", `syntax error at or near "'it''s'"`)).toBe(
      `syntax error at or near "'[redacted 5]'"`,
    );
    expect(errorOf("ALTER ROLE a PASSWORD 'it'sme'", 'syntax error at or near "sme"')).toBe(
      'syntax error at or near "[redacted 3]"',
    );
    expect(errorOf("ALTER ROLE ana PASSWORD 'o'", 'role "ana" does not exist')).toBe(
      'role "ana" does not exist',
    );
  });

  test("an error loses a secret that was too long to keep until it came", () => {
    const secret = "x".repeat(100_000);
    const queryText = `ALTER ROLE a PASSWORD '${secret}'`;
    const redactor = new SessionRedactor();
    redactor.statement(1, queryText, undefined, ON);
    expect(redactor.error(`bad: ${secret}`, { queryEi: 1, queryText }, ON)).toBe(
      "bad: [redacted 100000]",
    );
  });

  test("an error loses the password of any connection string", () => {
    expect(redactError('bad URI "postgres://u:abc@[h" or password=de f', [], false)).toBe(
      'bad URI "postgres://u:[redacted 3]@[h" or password=[redacted 2] f',
    );
  });

  test("startup parameters", () => {
    expect(redactSetting("password", "a b")).toBe("[redacted 3]");
    expect(redactSetting("options", "-c app.password=abc -c role=x")).toBe(
      "-c app.password=[redacted 3] -c role=x",
    );
    expect(redactSetting("application_name", "password reset job")).toBe("password reset job");
  });

  test("a broken packet is cut before a password", () => {
    const cut = (text) => atob(redactPacket(btoa(text)));
    expect(cut("Q\0\0\0\0ALTER ROLE a PASSWORD 'x'")).toBe("Q\0\0\0\0ALTER ROLE a PASSWORD");
    expect(cut("p\0\0\0\x0bsecret\0")).toBe("p\0\0\0\x0b");
    expect(cut("Q\0\0\0\0SELECT 1")).toBe("Q\0\0\0\0SELECT 1");
  });
});
