import { expect, test } from "vitest";
import { idleFields } from "../../src/policy/idle-fields.js";
import { checkResource } from "../../src/resources/parse.js";
import { builtInResources } from "../../src/resources/presets.js";
import { ANYTHING, role } from "../support/resources.js";

const options = { create_db_user_mode: "keep" };
const db_labels = { env: "dev" };
const db_permissions = [{ match: { schema: "hr" }, permissions: "SELECT" }];

test.each([
  [{ allow: { ...ANYTHING, db_permissions } }, /^allow.db_permissions .*create_db_user_mode/],
  [{ allow: { ...ANYTHING, db_roles: "reader" } }, /^allow.db_roles .*create_db_user_mode/],
  [{ options, allow: ANYTHING }, /^allow.db_users has no effect/],
  [{ options }, /without allow.db_labels/],
  [{ allow: { db_users: "app", db_names: "main" } }, /without allow.db_labels/],
  [{ allow: { db_labels, db_users: "app" } }, /without allow.db_names/],
  [{ allow: { ...ANYTHING, db_users: "app_*" } }, /"app_\*" is no pattern/],
])("%j is pointed out", (spec, remark) => {
  expect(idleFields(checkResource(role("r", spec)))).toEqual([expect.stringMatching(remark)]);
});

test("sound roles and the presets are not", () => {
  const sound = [
    role("r", { allow: ANYTHING, deny: { db_permissions } }),
    role("r", { options, allow: { db_labels, db_permissions } }),
    { ...role("r", { allow: { db_users: "app", db_names: "main" } }), version: "v3" },
  ].map((each) => checkResource(each));
  const presets = builtInResources().filter(({ kind }) => kind === "role");
  expect([...sound, ...presets].flatMap(idleFields)).toEqual([]);
});
