import type { Locator, Page } from "playwright-core";
import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { startBrowser, terminalText, type TestBrowser } from "../support/browser.js";
import { startCluster, type Cluster } from "../support/cluster.js";

/** Runs code, loads an image, restyles a terminal or reverses text, wherever it is not kept as text. */
export const HOSTILE = `<img src=x onerror=alert(1)></pre><script>alert(2)</script>\x1b[2J\u202egnp`;
export const HOSTILE_SHOWN = String.raw`<img src=x onerror=alert(1)></pre><script>alert(2)</script>\x1B[2J\u202Egnp`;

export const TERMINAL = "/web/terminal?db=main&db_user=postgres&db_name=postgres";

export type App = ReturnType<typeof useApp>;

/** One cluster and one browser for all tests. After each, any fault in a page fails it. */
export function useApp() {
  const windows = new Map<string, Page>();
  const app = {
    ...({} as { cluster: Cluster; browser: TestBrowser }),
    /** A person keeps their window and their login between tests, as both are slow to make. */
    async open(name: string, path = "/web/"): Promise<Page> {
      let page = windows.get(name);
      if (page && !page.isClosed() && (await page.context().cookies()).length > 0) {
        await page.setViewportSize({ width: 1280, height: 720 });
        await page.goto(path);
      } else {
        page = await app.browser.logIn(app.cluster, name, path);
        windows.set(name, page);
      }
      return page;
    },
  };
  beforeAll(async () => {
    [app.cluster, app.browser] = await Promise.all([startCluster(), startBrowser()]);
  });
  afterEach(async () => {
    for (const page of app.browser.pages()) {
      // A page that asks for nothing, and keeps the window in the same process.
      await ([...windows.values()].includes(page) ? page.goto("/healthz") : page.close());
    }
    app.browser.checkFaults();
  });
  afterAll(() => Promise.all([app.browser.stop(), app.cluster.stop()]));
  return app;
}

export const button = (within: Page | Locator, name: string | RegExp) =>
  within.getByRole("button", { name, exact: true });

export const link = (within: Page | Locator, name: string | RegExp) =>
  within.getByRole("link", { name, exact: true });

/** Waits until the texts of all that match, with their white space evened out, are as expected. */
export const textsOf = (all: Locator) =>
  expect.poll(async () =>
    (await all.allInnerTexts()).map((text) => text.replace(/\s+/g, " ").trim()),
  );

export const rowsOf = (page: Page, table: string) =>
  page.getByRole("table", { name: table, exact: true }).locator("tbody tr");

export const screenOf = (page: Page) => expect.poll(() => terminalText(page));

export const containing = (text: string) => expect.stringContaining(text);

export async function expectOnlyText(page: Page): Promise<void> {
  await expect.poll(() => page.locator("body").innerText()).toContain(HOSTILE_SHOWN);
  expect(await page.locator("body :is(img, script)").count()).toBe(0);
  expect(await page.locator("body").innerText()).not.toContain("\u202e");
}

export async function downloaded(page: Page, name: string): Promise<string> {
  const [download] = await Promise.all([page.waitForEvent("download"), link(page, name).click()]);
  return Buffer.concat(await (await download.createReadStream()).toArray()).toString();
}
