import { execFileSync } from "node:child_process";
import { expect, it } from "vitest";
import { commandsFor } from "../../src/web/databases/commands.js";

const session = { public_addr: "db.example.com:443", user: "ana", access_requests: [] };
const target = { service: "main", dbUser: "reader", dbName: "shop", dbRoles: [] };

it("names the user for a password, and the connector for single sign-on", () => {
  const login = (extra: object) => commandsFor({ ...session, ...extra }, target)[0][1];
  expect(login({})).toBe("postern login --proxy=db.example.com:443 --auth=local --user=ana");
  expect(login({ connector: "okta" })).toBe("postern login --proxy=db.example.com:443 --auth=okta");
});

it("gives a shell each name as it is", () => {
  const dbName = `it's $(echo a) \`echo b\` "c" * ~ \\`;
  const [, [, command]] = commandsFor(session, { ...target, dbName });
  const words = execFileSync("sh", ["-c", `printf '%s\\n' ${command}`], { encoding: "utf8" });
  expect(words.trimEnd().split("\n").slice(3)).toEqual([
    "main",
    "--db-user=reader",
    `--db-name=${dbName}`,
  ]);
});
