import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startInProcess } from "../support/in-process.js";
import { scratchFolder } from "../support/scratch.js";

test("dynamic labels follow their commands, and a database waits for its first value", async () => {
  const file = join(await scratchFolder(), "label");
  const dynamic_labels = [{ name: "state", command: ["cat", file], period: "1s" }];
  const databases = [
    { name: "orders", uri: "127.0.0.1:1", static_labels: { env: "prod" }, dynamic_labels },
  ];
  const cluster = await startInProcess({ postgres: false, config: { db_service: { databases } } });
  const labels = () => cluster.parts.registry.get("db", "orders")?.metadata.labels;
  expect(labels()).toBeUndefined();
  expect(cluster.log()).toMatch(/not served until it works/);
  for (const state of ["primary", "replica"]) {
    await writeFile(file, `${state}\n`);
    await expect.poll(labels).toMatchObject({ env: "prod", state });
  }
  await rm(file);
  await expect.poll(() => cluster.logged.lines.at(-1)?.msg).toMatch(/last value stays/);
  await cluster.server.reload();
  expect(labels()).toMatchObject({ state: "replica" });
  await cluster.stop();
});
