import { expect, test } from "vitest";
import { parseResources } from "../support/resources.js";

test.each([
  [
    "{type: http, url: 'https://a.example', credentials: {token_file: /a}}",
    "only in the server's config file",
  ],
  ["{type: http}", 'needs "url"'],
  ["{type: http, url: 'http://a.example'}", "unencrypted"],
  ["{type: http, url: 'https://u:p@a.example'}", "must not hold a user or a password"],
  ["{type: stdout, bucket: b}", "has no meaning"],
  ["{type: stdout}, {name: a, type: stdout}", "another sink has this name"],
])("a resource with the sink %s is refused", (sink, message) => {
  const yaml = `kind: audit_config\nspec: {sinks: [{name: a, ${sink.slice(1)}]}`;
  expect(() => parseResources(Buffer.from(yaml), "audit.yaml")).toThrow(message);
});

test("a retention under a day is refused, since 1m is a minute", () => {
  const yaml = "kind: audit_config\nspec: {retention_period: 1m}";
  expect(() => parseResources(Buffer.from(yaml), "audit.yaml")).toThrow("under a day");
});
