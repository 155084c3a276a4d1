import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Page } from "playwright-core";
import { beforeAll, expect, it } from "vitest";
import { role, user } from "../support/resources.js";
import {
  button,
  containing,
  downloaded,
  expectOnlyText,
  HOSTILE,
  link,
  rowsOf,
  textsOf,
  type App,
} from "./support.js";

export function reviewTests(app: App): void {
  const timelineOf = (page: Page) =>
    page.getByRole("list", { name: "Timeline" }).getByRole("listitem");

  async function runAs(name: string, statements: string[]): Promise<string> {
    const client = await app.cluster.connect(name);
    for (const statement of statements) await client.query(statement).catch(() => undefined);
    await client.end();
    const { sid } = await app.cluster.event({ event: "db.session.start", user: name });
    await app.cluster.event({ event: "db.session.end", sid });
    return String(sid);
  }

  let bobsSid: string;
  beforeAll(async () => {
    await app.cluster.addUser("alice");
    await app.cluster.addUser("bob");
    await app.cluster.create(
      role("ender", { allow: { rules: [{ resources: ["session_tracker"], verbs: ["delete"] }] } }),
      role("watcher", { allow: { rules: [{ resources: ["session"], verbs: ["list", "read"] }] } }),
      user("ada", ["auditor", "ender"]),
      user("wes", ["watcher"]),
      user("nia", ["access"]),
    );
    bobsSid = await runAs(
      "bob",
      Array.from({ length: 130 }, (_, at) => `select ${at + 1} as n`),
    );
    await runAs("alice", [
      "select 'tea'",
      `select '${HOSTILE}'::int`,
      `select '${"y".repeat(900)}z'`,
    ]);
  });

  it("keeps filters in the address, pages, exports, and shows an event's JSON", async () => {
    const page = await app.open("ada", "/web/audit?user=bob&from=1h");
    const rows = rowsOf(page, "Events");
    await page.getByLabel("Event type").selectOption("Statements");
    await page.getByText("130 events").waitFor();
    await textsOf(rows).toHaveLength(100);
    await button(page, "Show more").click();
    await textsOf(rows).toHaveLength(130);
    await textsOf(rows.last()).toEqual([containing("select 1 as n")]);
    expect((await downloaded(page, "Export JSON")).trim().split("\n")).toHaveLength(130);

    await page.getByLabel("Person").fill("alice");
    await textsOf(rows).toHaveLength(3);
    await expectOnlyText(page);
    expect(await downloaded(page, "Export CSV")).toMatch(/^time,event,[^]*select 'tea'/);
    await rows.first().getByRole("link").press("Enter");
    await page.reload();
    await button(page, "Copy JSON").click();
    const copied = await page.evaluate(() => navigator.clipboard.readText());
    expect(JSON.parse(copied)).toEqual(await app.cluster.event({ event: "db.session.query" }));
    await page.keyboard.press("Escape");
    expect(new URL(page.url()).search).toBe("?user=alice&from=1h&type=db.session.query");

    await page.getByLabel("Outcome").selectOption("Failed or refused");
    await page.getByText("No event matches").waitFor();
    await page.getByLabel("Event type").selectOption("All events");
    await textsOf(rows).toEqual([containing("Statement failed alice main ERROR: invalid input")]);
    await expectOnlyText(page);
    await page
      .getByRole("toolbar")
      .getByRole("button", { name: /1 failed/ })
      .click();
    await expect.poll(() => page.url()).toMatch(/from=2.*&to=2/);
    await textsOf(rows).toHaveLength(1);

    await page.getByLabel("Time", { exact: true }).selectOption("Choose dates…");
    await page.getByLabel("From", { exact: true }).fill("2001-01-01T00:00");
    await page.getByLabel("To", { exact: true }).fill("2001-01-02T00:00");
    await button(page, "Apply").click();
    await page.getByText("No event matches").waitFor();
    await page.goBack();
    await textsOf(rows).toHaveLength(1);

    await page.goto("/web/audit?from=yesterday");
    await textsOf(page.getByRole("alert")).toEqual([containing('"yesterday" is not a date')]);
  });

  it("follows the log live, also through a restart", async () => {
    const page = await app.open("ada", "/web/audit?grep=fresh");
    await button(page, "Live").click();
    await page.getByText("Waiting for events").waitFor();
    await runAs("alice", ["select 'fresh one'", "select 'other'"]);
    await textsOf(rowsOf(page, "Events")).toEqual([containing("fresh one")]);

    app.browser.expectFault(/net::ERR_|status of 503/);
    await app.cluster.server.stop();
    await page.getByText("The connection was lost. Trying again").waitFor();
    await app.cluster.start();
    await runAs("alice", ["select 'fresh two'"]);
    await textsOf(rowsOf(page, "Events")).toEqual([
      containing("fresh two"),
      containing("fresh one"),
    ]);
    await page.getByText("2 events").waitFor();
  });

  it("watches a live session, and ends it", async () => {
    const page = await app.open("ada", "/web/sessions");
    await page.getByText("0 connected").waitFor();
    const client = await app.cluster.connect("alice");
    await link(rowsOf(page, "Live sessions"), "Watch").click();
    await client.query("select $1::text, $2::text", [HOSTILE, null]);
    await textsOf(timelineOf(page).last()).toEqual([containing("$2 = NULL 1 row")]);
    await expectOnlyText(page);

    const sleeping = client.query("select pg_sleep(600)").catch((error) => error.message);
    await textsOf(timelineOf(page).last()).toEqual([containing("pg_sleep(600) Running…")]);
    await button(page, "End").click();
    await page.getByLabel("Reason").fill("It holds a lock");
    await button(page, "End session").click();
    expect(await sleeping).toContain("ada ended this session: It holds a lock");
    await textsOf(timelineOf(page).last()).toEqual([containing("Disconnected")]);
    await page.getByText("Ended", { exact: true }).waitFor();

    await page.getByLabel("Only failures").check();
    await textsOf(timelineOf(page)).toEqual([containing("pg_sleep(600)")]);
    expect(
      await app.cluster.events({ event: "session.recording.access", user: "ada" }),
    ).toHaveLength(1);
  });

  it("pages a long session, and offers no End to someone who may only watch", async () => {
    const page = await app.open("wes", `/web/sessions/${bobsSid}`);
    await page.getByText("1 to 100 of 132 items").waitFor();
    await button(page, "Next").click();
    await textsOf(timelineOf(page).nth(-2)).toEqual([containing("select 130 as n 1 row")]);

    const { ei } = await app.cluster.event({ db_query: "select 120 as n" });
    await page.goto(`/web/sessions/${bobsSid}?at=${ei}`);
    await textsOf(page.locator("li[aria-current]")).toEqual([containing("select 120 as n")]);

    const client = await app.cluster.connect("bob");
    await page.goto("/web/sessions?user=bob");
    await textsOf(rowsOf(page, "Live sessions")).toEqual([expect.stringMatching(/ Watch$/)]);
    await textsOf(rowsOf(page, "Past sessions")).toHaveLength(1);
    await client.end();
    await textsOf(rowsOf(page, "Past sessions")).toHaveLength(2);
    await link(rowsOf(page, "Past sessions").last(), "Play").click();
    await textsOf(timelineOf(page).nth(2)).toEqual([containing("select 2 as n")]);
    await button(page, "Pause").click();
    expect(await timelineOf(page).count()).toBeLessThan(100);
  });

  it("shows others' events and sessions to no one whose roles reach only their own", async () => {
    const page = await app.open("nia", "/web/audit");
    await textsOf(rowsOf(page, "Events")).toEqual([containing("Logged in nia")]);
    expect(await button(page, /Verif/).count()).toBe(0);
    await page.goto(`/web/sessions/${bobsSid}`);
    await textsOf(page.getByRole("alert")).toEqual([containing("There is no session")]);
  });

  it("says whether the log verifies", async () => {
    const page = await app.open("ada", "/web/audit");
    await button(page, /^Verified/).click();
    await page.getByText("matched their signed checkpoints").waitFor();

    const folder = join(app.cluster.dataDir, "audit");
    const [first] = (await readdir(folder)).filter((name) => name.endsWith(".jsonl")).sort();
    const file = join(folder, first);
    const edited = (await readFile(file, "utf8")).replace("select 'tea'", "select 'TEA'");
    await writeFile(file, edited, { flag: "r+" });
    await button(page, "Verify now").click();
    await page.getByRole("dialog").getByText(`${first}, line`).waitFor();
    await page.reload();
    await button(page, "Does not verify").waitFor();
    await textsOf(page.getByRole("alert")).toEqual([containing("has been changed or damaged")]);
  });
}
