import { Ajv } from "ajv";
import addFormats from "ajv-formats";
import { expect, test } from "vitest";
import { EVENT_TYPES } from "../../src/audit/events/types.js";
import { auditEventSchema } from "../../src/audit/schema.js";
import { packagePath } from "../../src/common/package.js";

// After a change to the events, write the file again with: npx vitest run test/audit/schema -u
test("the JSON Schema that ships is current", async () => {
  await expect(`${JSON.stringify(auditEventSchema(), null, 2)}\n`).toMatchFileSnapshot(
    packagePath("schemas/audit-event.schema.json"),
  );
});

test("the schema refuses a missing key, an unknown one and a wrong code", () => {
  const matches = addFormats(new Ajv()).compile(auditEventSchema());
  const event = {
    ei: 0,
    event: "user.login",
    code: "T1000W",
    uid: crypto.randomUUID(),
    time: new Date().toISOString(),
    cluster_name: "example",
    method: "local",
    success: false,
  };
  expect(matches(event)).toBe(true);
  for (const change of [{ method: undefined }, { pass: "x" }, { code: "TDB02I" }, { event: "x" }]) {
    expect(matches({ ...event, ...change })).toBe(false);
  }
});

test("no two events share a code", () => {
  const codes = Object.values(EVENT_TYPES).flatMap(({ code, failedCode = [] }) =>
    [code, failedCode].flat(),
  );
  expect(new Set(codes).size).toBe(codes.length);
});
