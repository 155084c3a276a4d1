import { afterAll, afterEach, beforeAll, expect, it } from "vitest";
import { enterLine, startBrowser, terminalText, type TestBrowser } from "../support/browser.js";
import { startCluster, type Cluster } from "../support/cluster.js";
import { describeWith } from "../support/needs.js";

describeWith("chromium", "the web app", () => {
  let cluster: Cluster;
  let browser: TestBrowser;

  beforeAll(async () => {
    [cluster, browser] = await Promise.all([startCluster(), startBrowser()]);
    await cluster.addUser("alice");
  });
  afterEach(() => browser.closeWindows());
  afterAll(() => Promise.all([browser.stop(), cluster.stop()]));

  it("logs in and runs a statement", async () => {
    const path = "/web/terminal?db=main&db_user=postgres&db_name=postgres";
    const page = await browser.logIn(cluster, "alice", path);
    await page.getByRole("button", { name: "Connect" }).click();
    await page.getByText("Connected", { exact: true }).waitFor();
    await enterLine(page, "select 6 * 7;");
    await expect.poll(() => terminalText(page)).toContain("42");
  });
});
