// The file that `postern access test` checks.
import type { Static } from "@sinclair/typebox";
import { PosternError } from "../common/errors.js";
import { quote, suggest } from "../common/suggest.js";
import type { Kind } from "../resources/kinds.js";
import { parseResourceFiles, type ResourceFile } from "../resources/parse.js";
import { builtInResources } from "../resources/presets.js";
import { checkDocument, problemAt, readDocuments } from "../resources/schema/document.js";
import { choice, flag, list, object, optional, text } from "../resources/schema/fields.js";
import { viewOf } from "../resources/view.js";
import { explain } from "./explain.js";

const expectation = object({
  name: optional(text()),
  user: text({ minLength: 1 }),
  with_roles: list(text(), { default: [] }),
  db_service: text({ minLength: 1 }),
  db_user: text({ minLength: 1 }),
  db_name: text({ minLength: 1 }),
  db_roles: optional(list(text())),
  replication: flag({ default: false }),
  expect: choice(["allow", "deny"], {
    aliases: { allowed: "allow", denied: "deny", refuse: "deny", refused: "deny" },
  }),
});

const schema = object({
  version: choice(["v1"], { default: "v1" }),
  resources: list(text({ minLength: 1 }), { default: [] }),
  tests: list(expectation, { minItems: 1 }),
});

export interface TestResult {
  readonly name: string;
  readonly place: string;
  readonly passed: boolean;
  readonly expected: Static<typeof expectation>["expect"];
  readonly reason: string;
}

/** `load` is given the paths under `resources`, and reads the files. */
export async function testExpectations(
  file: ResourceFile,
  load: (paths: string[]) => Promise<ResourceFile[]>,
): Promise<TestResult[]> {
  const [document, ...others] = readDocuments(file.bytes, file.name);
  if (document === undefined || others.length > 0) {
    throw new PosternError(
      "invalid_input",
      `${file.name} must hold one document`,
      'Give it "resources" and a list of "tests".',
    );
  }
  const { resources, tests } = checkDocument(schema, document);
  const parsed = parseResourceFiles(await load(resources)).map(({ resource }) => resource);
  const view = viewOf([...builtInResources(), ...parsed]);

  return tests.map((test, index) => {
    // A misspelt name would pass every test that expects a refusal.
    const requireKnown = (field: string, kind: Kind, name: string): void => {
      if (view.get(kind, name) !== undefined) return;
      const known = view.list(kind).map(({ metadata }) => metadata.name);
      const hint = known.length > 0 ? suggest(name, known) : 'List its file under "resources".';
      throw problemAt(
        document,
        ["tests", index, field],
        `the resource files have no ${kind} ${quote(name)}`,
        hint,
      );
    };
    const { user, db_service: service, db_user: dbUser, db_name: dbName, replication } = test;
    requireKnown("user", "user", user);
    requireKnown("db_service", "db", service);
    for (const role of view.get("user", user)?.spec.roles ?? []) requireKnown("user", "role", role);
    for (const role of test.with_roles) requireKnown("with_roles", "role", role);

    const target = { service, dbUser, dbName, dbRoles: test.db_roles, replication };
    const { allowed, reason } = explain(view, { ...target, user, withRoles: test.with_roles });
    return {
      name: test.name ?? `${user} as ${dbUser} to ${service}/${dbName}`,
      place: document.place(["tests", index]),
      passed: allowed === (test.expect === "allow"),
      expected: test.expect,
      reason,
    };
  });
}
