import type { Page } from "playwright-core";
import { beforeAll, expect, it } from "vitest";
import { enterLine, submitLogin, terminalText } from "../support/browser.js";
import { expectAbsent } from "../support/expectations.js";
import { user } from "../support/resources.js";
import {
  button,
  containing,
  HOSTILE,
  HOSTILE_SHOWN,
  link,
  rowsOf,
  screenOf,
  TERMINAL,
  textsOf,
  type App,
} from "./support.js";

export function terminalTests(app: App): void {
  beforeAll(async () => {
    await app.cluster.addUser("tess");
    await app.cluster.create(user("aud", ["auditor"]));
    await app.cluster.postgres.sql(`create table teas (name text, origin text);
      insert into teas values ('Sencha', 'Shizuoka'), ('Mint', null)`);
  });

  async function openTerminal(path = TERMINAL): Promise<Page> {
    const page = await app.open("tess", path);
    await button(page, "Connect").click();
    await screenOf(page).toMatch(/postgres=#$/);
    return page;
  }

  async function paste(page: Page, text: string): Promise<void> {
    await page.evaluate((copied) => navigator.clipboard.writeText(copied), text);
    await page.keyboard.press("Control+v");
  }

  const sleepers = () =>
    expect.poll(() =>
      app.cluster.postgres.sql("select 1 from pg_stat_activity where wait_event = 'PgSleep'"),
    );

  it("takes a person from login to statements, and an auditor to their playback", async () => {
    const { cluster } = app;
    await cluster.person("aud");
    const home = await app.open("tess");
    await button(home, "Connect to main").click();
    await home.getByLabel("Database user").fill("postgres");
    const [page] = await Promise.all([
      home.context().waitForEvent("page"),
      button(home, "Open terminal").click(),
    ]);
    await screenOf(page).toContain('Connected to "main" instance as "postgres" user.');

    await enterLine(page, "select * from teas");
    await screenOf(page).toMatch(/postgres-#$/);
    await enterLine(page, "order by name;");
    await screenOf(page).toMatch(/Mint +\| NULL\n Sencha \| Shizuoka\n\(2 rows\)/);
    await enterLine(page, "\\dt");
    await screenOf(page).toMatch(/public \| teas \| table/);
    await enterLine(page, "\\! id");
    await screenOf(page).toContain("Invalid command \\!.");

    await paste(page, `select '${"x".repeat(70_000)}';\ndrop table teas;\n`);
    await screenOf(page).toContain("Max query size limit (65536 characters) exceeded.");
    await enterLine(page, "select pg_sleep(600);");
    await sleepers().toHaveLength(1);
    await page.keyboard.press("Control+c");
    await screenOf(page).toContain("ERROR: canceling statement due to user request");
    await enterLine(page, "\\q");
    await page.getByText("The session has ended.").waitFor();
    await page.close();
    expect(await cluster.postgres.sql("table teas")).toHaveLength(2);

    await button(home, "Log out").click();
    await submitLogin(home, "aud");
    await link(home, "Audit log").click();
    await home.getByLabel("Event type").selectOption("Statements");
    await home.getByLabel("Search events").fill("teas");
    await textsOf(rowsOf(home, "Events")).toEqual([
      containing("tess main select * from teas order by name;"),
    ]);
    await home.getByLabel("Search events").fill("PG_SLEEP");
    await rowsOf(home, "Events").filter({ hasText: "pg_sleep(600)" }).click();
    await link(home, "Show in its session").click();

    const timeline = home.getByRole("list", { name: "Timeline" }).getByRole("listitem");
    const whole = [
      containing("Connected postgres as postgres · Browser"),
      expect.stringMatching(/select \* from teas order by name; 2 rows [\d.]+ m?s$/),
      containing("pg_catalog.pg_class"),
      containing("select pg_sleep(600); ERROR: canceling statement due to user request (57014)"),
      containing("Disconnected"),
    ];
    await textsOf(timeline).toEqual(whole);

    await home.getByLabel("Position").press("Home");
    await textsOf(timeline).toEqual(whole.slice(0, 1));
    await home.getByLabel("Position").press("ArrowRight");
    await textsOf(timeline).toEqual([whole[0], containing("order by name; Running…")]);
    await home.getByLabel("Speed").selectOption("16");
    await button(home, "Play").click();
    await textsOf(timeline).toEqual(whole);
    await button(home, "Play").waitFor();
    expect(await cluster.events({ event: "session.recording.access", user: "aud" })).toHaveLength(
      1,
    );
    await button(home, "Log out").click();
    await button(home, "Log in").waitFor();
  });

  it("pastes whole, completes, shows hostile values as text, and copies", async () => {
    const page = await openTerminal();
    const long = "\t煎茶 🍵\r\n".repeat(5000);
    await paste(page, `select length('${long}') as pasted;`);
    await screenOf(page).toContain("as pasted;");
    await page.keyboard.press("Enter");
    await screenOf(page).toMatch(/30000\n\(1 row\)/);

    await page.keyboard.type("select origin from tea\t");
    await screenOf(page).toMatch(/from teas$/);
    await page.keyboard.press("Control+u");

    await app.cluster.postgres.sql(`create view odd as select '${HOSTILE}' as "\x1b[31m"`);
    await enterLine(page, "table odd;");
    await screenOf(page).toContain(HOSTILE_SHOWN);
    await screenOf(page).toContain("\\x1B[31m");

    const clipboard = () => expect.poll(() => page.evaluate(() => navigator.clipboard.readText()));
    const word = await page.locator(".xterm-rows > div", { hasText: "table odd;" }).boundingBox();
    await page.mouse.click(word!.x + 20, word!.y + 5, { clickCount: 3 });
    await page.keyboard.press("Control+c");
    await clipboard().toBe("postgres=# table odd;");
    await page.keyboard.press("Shift+Tab");
    await page.keyboard.press("Tab");
    await page.keyboard.press("Enter");
    await clipboard().toContain(HOSTILE_SHOWN);
  });

  it("follows the window's size, keeps scrollback_lines, and stops ten million rows", async () => {
    await app.cluster.create("kind: ui_config\nspec: { scrollback_lines: 10 }");
    const page = await openTerminal();
    const wide = "select repeat('a', 40) a, repeat('b', 40) b;";
    await enterLine(page, `\\x auto`);
    await enterLine(page, wide);
    await screenOf(page).toMatch(/a{40} \| b{40}/);
    await page.setViewportSize({ width: 500, height: 400 });
    await expect.poll(() => page.locator(".xterm-rows > div").count()).toBeLessThan(25);
    await enterLine(page, wide);
    await screenOf(page).toContain("RECORD 1");

    await enterLine(page, "select generate_series(1, 10000000);");
    await screenOf(page).toMatch(/^ +\d{3,}$/m);
    await page.keyboard.press("Control+c");
    await screenOf(page).toMatch(/postgres=#$/);
    expectAbsent("10000000", [await terminalText(page), /postgres=#$/]);

    await button(page, /^Copy/).click();
    await page.getByText("Copied").waitFor();
    const kept = await page.evaluate(() => navigator.clipboard.readText());
    expect(kept.split("\n")).toHaveLength((await page.locator(".xterm-rows > div").count()) + 10);
  });

  it("cancels the statement when the tab closes, or at a logout in another tab", async () => {
    const first = await openTerminal();
    await enterLine(first, "select pg_sleep(600);");
    await sleepers().toHaveLength(1);
    const second = await first.context().newPage();
    await first.close();
    await sleepers().toHaveLength(0);

    await second.goto(TERMINAL);
    await button(second, "Connect").click();
    await screenOf(second).toMatch(/postgres=#$/);
    await second.keyboard.press("ArrowUp");
    await second.keyboard.press("Enter");
    await sleepers().toHaveLength(1);
    const other = await second.context().newPage();
    await other.goto("/web/");
    await button(other, "Log out").click();
    await sleepers().toHaveLength(0);
    await button(second, "Log in").waitFor();
  });

  it("says why it was refused, and connects once that is mended", async () => {
    const page = await app.open("tess", `${TERMINAL}_later`);
    await button(page, "Connect").click();
    await textsOf(page.getByRole("alert")).toEqual([containing('"postgres_later" does not exist')]);
    await app.cluster.postgres.sql("create database postgres_later");
    await button(page, "Reconnect").click();
    await screenOf(page).toMatch(/postgres_later=#$/);
  });
}
