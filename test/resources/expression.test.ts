import fc from "fast-check";
import { expect, test } from "vitest";
import { PosternError } from "../../src/common/errors.js";
import { compilePredicate } from "../../src/resources/expression/compile.js";
import { compilePattern } from "../../src/resources/expression/pattern.js";
import { compileTemplate } from "../../src/resources/expression/template.js";
import { refusalOf } from "../support/expectations.js";

const user = {
  name: "ann",
  roles: ["dev"],
  traits: {
    teams: ["dev-team-7", "ops"],
    "allowed-env": ["env-staging", "prod"],
    email: ["ann@example.com"],
    username: ["Ann"],
    projects: ["atlas", "security", "zephyr"],
  },
};
const labels = {
  env: "staging",
  team: "dev-team-7",
  owner: "ann",
  empty: "",
  "project-team": "security",
  "project-label": "atlas",
};
const facts = { user, resource: { metadata: { name: "orders", labels } } };

test.each([
  ['labels["env"] == "staging"', true],
  ['labels["env"] != "staging"', false],
  ['labels["env"] == "test" ||\n  contains(user.spec.traits["teams"] , labels["team"])\n', true],
  ['labels.env == "staging" && labels.team == "dev"', false],
  ['labels.env == "staging" || labels.env == "a" && labels.env == "b"', true],
  ['!(labels.env == "staging" || false)', false],
  ['labels["absent"] == "" && labels["constructor"] == ""', true],
  ["exists(labels.empty) && !exists(labels.absent)", true],
  ['contains(user.spec.traits[teams], labels["team"])', true],
  ['contains(labels.env, "stag")', false],
  ['contains(user.spec.traits["absent"], labels["absent"])', false],
  ['regexp.match(labels["team"], "dev-team-\\d+$")', true],
  ['regexp.match(labels["team"], `^dev-team-\\d{2}$`)', false],
  ['!regexp.match(user.spec.traits["teams"], "contractor")', true],
  ['regexp.match(labels.team, "dev-*") && !regexp.match(labels.team, "team-*")', true],
  [
    'contains(regexp.replace(user.spec.traits["allowed-env"], "^env-(.*)$", "$1"), labels["env"])',
    true,
  ],
  ['contains(regexp.replace(user.spec.traits["allowed-env"], "^env-(.*)$", "$1"), "prod")', false],
  ['contains(email.local(user.spec.traits["email"]), labels["owner"])', true],
  ['contains(strings.lower(user.spec.traits["username"]), labels["owner"])', true],
  ['contains(strings.upper(user.spec.traits["username"]), "ANN")', true],
  ['contains(labels_matching("^project-(team|label)$"), "security")', true],
  ['contains_any(user.spec.traits["projects"], labels_matching("project-*"))', true],
  ['contains_all(user.spec.traits["projects"], labels_matching("project-*"))', true],
  ['contains_all(set("atlas", "x"), labels_matching("project-*"))', false],
  ['contains_all(user.spec.traits["projects"], labels_matching("absent-*"))', false],
  ['labels.owner == user.metadata.name && hasPrefix(name, "ord")', true],
  ['"a\\"b\\u00e9" == `a"bé`', true],
])("%s is %s", (source, expected) => {
  expect(compilePredicate(source, "labels")(facts)).toBe(expected);
});

test.each([
  ['labels.env = "dev"', /found "=" \(at column 12/, /==/],
  ["labels.env == 'dev'", /column 15/, /double quotes/],
  ["labels.env == dev", /unknown name "dev"/, /double quotes/],
  ['label["env"] == "dev"', /unknown name "label"/, /"labels"/],
  ['labels.env == "dev" and true', /found "and"/, /&&/],
  [
    'true &&\n  contain(labels.a, "b")',
    /unknown function "contain" \(at line 2, column 3/,
    /"contains"/,
  ],
  ['user.spec.traits["teams"] == "ops"', /expected text, found a list/, /contains/],
  ['labels["env"]', /expected a condition, found text/, /==/],
  ['contains(labels, "x")', /found a map/, /\["name"\]/],
  ['contains("x")', /takes 2 arguments, not 1/, /contains\(list, string\)/],
  ['regexp.match(labels.a, "(?=x)")', /regular expression.*column 24/, /RE2/],
  ['(labels.env == "dev"', /expected "\)", found the end/, /./],
  ['labels.env == "dev', /column 15/, /Close the quotes/],
  ['contains(session.participants, "x")', /unknown name/, /./],
  ['constructor.constructor("x")', /unknown function/, /./],
  [`${"(".repeat(65)}true${")".repeat(65)}`, /deeper than 64/, /./],
  [`${"!".repeat(5000)}true`, /deeper than 64/, /./],
  [`"${"x".repeat(8192)}" == ""`, /8 KiB/, /./],
])("mistake %#", (source, message, hint) => {
  const refusal = refusalOf(() => compilePredicate(source, "labels"));
  expect(refusal.message).toMatch(message);
  expect(refusal.hint).toMatch(hint);
});

test("64 levels and a long chain are within the limits", () => {
  expect(compilePredicate(`${"(".repeat(64)}true${")".repeat(64)}`, "labels")(facts)).toBe(true);
  expect(compilePredicate(`${"false||".repeat(1100)}true`, "labels")(facts)).toBe(true);
});

test.each([
  ["plain", ["plain"]],
  ["{{ external.teams }}_ro", ["dev-team-7_ro", "ops_ro"]],
  ["{{external.allowed-env}}", ["env-staging", "prod"]],
  ["{{external.absent}}", []],
  ["{{external.__proto__}}", []],
  ["{{user.metadata.name}}", ["ann"]],
  ['{{regexp.replace(external.teams, "-", "_")}}', ["dev_team_7"]],
  ['{{regexp.replace(external.teams, "^(?P<all>o.{2})$", "${all}_$$1")}}', ["ops_$1"]],
  ['{{regexp.replace(external.username, ".*", "x")}}', ["x"]],
  ["{{strings.upper(email.local(external.email))}}", ["ANN"]],
])("the template %s gives %j", (text, expected) => {
  expect(compileTemplate(text)(user)).toEqual(expected);
});

test.each([
  "{{",
  "a}}",
  "{{}}",
  "{{external.a}}{{external.b}}",
  "{{externl.a}}",
  "{{external}}",
  "{{internal.team}}",
])("%s is no template", (text) => {
  expect(refusalOf(() => compileTemplate(text)).code).toBe("invalid_input");
});

test("patterns that would make a backtracking matcher hang get their answer", () => {
  expect(compilePattern("^(a+)+$")(`${"a".repeat(5000)}b`)).toBe(false);
  expect(compilePattern(`${"*a".repeat(200)}*b`)("a".repeat(5000))).toBe(false);
});

test.each([`^${"a{1000}".repeat(5)}$`, `^(${"[a)]".repeat(50)}){1,100}$`, `^${"a".repeat(4000)}$`])(
  "a regular expression past the size limit is refused before it is compiled: %#",
  (pattern) => {
    expect(refusalOf(() => compilePattern(pattern)).message).toContain("4000 characters");
    expect(compilePattern("^(db-[0-9a-f]{8}){1,20}\\x{1000}?$")("db-0123abcd")).toBe(true);
  },
);

test("a glob matches as the equal regular expression does", () => {
  const word = (...letters: string[]) =>
    fc.string({ unit: fc.constantFrom(...letters), maxLength: 7 });
  const property = fc.property(word("a", "b", "*"), word("a", "b"), (glob, text) => {
    expect(compilePattern(glob)(text)).toBe(
      new RegExp(`^${glob.replaceAll("*", ".*")}$`).test(text),
    );
  });
  fc.assert(property, { seed: 7, numRuns: 2000 });
});

test("any run of tokens is a typed predicate or a clear error", () => {
  const token = fc.constantFrom(
    ...'labels labels.env user.spec.traits name "a" "(" ( ) [ ] , ! == && || true contains( exists( set( regexp.match( ` .'.split(
      " ",
    ),
  );
  const property = fc.property(fc.array(token, { maxLength: 7 }), (tokens) => {
    let result;
    try {
      result = compilePredicate(tokens.join(" "), "labels")(facts);
    } catch (error) {
      result = error;
    }
    expect(typeof result === "boolean" || result instanceof PosternError).toBe(true);
  });
  fc.assert(property, { seed: 7, numRuns: 3000 });
});
