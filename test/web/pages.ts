import { beforeAll, expect, it } from "vitest";
import { submitLogin } from "../support/browser.js";
import { PASSWORD } from "../support/person.js";
import { db, role, user } from "../support/resources.js";
import {
  button,
  containing,
  downloaded,
  expectOnlyText,
  HOSTILE,
  link,
  rowsOf,
  screenOf,
  TERMINAL,
  textsOf,
  type App,
} from "./support.js";

export function pageTests(app: App): void {
  const database = (name: string, metadata: object, spec: object = {}) =>
    db(name, {}, { uri: `127.0.0.1:${app.cluster.postgres.port}`, ...spec }, metadata);
  const reader = (env: string) => ({
    allow: { db_labels: { env }, db_users: ["postgres"], db_names: ["postgres", "o'neil & co"] },
  });
  const stored = (id: string) => app.cluster.api.request("GET", `/v1/resources/${id}`);

  beforeAll(async () => {
    await app.cluster.addUser("pat");
    await app.cluster.postgres.sql(`create role admin login createrole;
      create role sales; create role support; grant sales, support to admin with admin option;
      create table orders (id int); grant select on orders to sales`);
    await app.cluster.create(
      database(
        "shop",
        { description: HOSTILE, labels: { env: "prod" } },
        { admin_user: { name: "admin" } },
      ),
      database("broken", { labels: { env: "old" } }, { tls: { server_name: "other.example" } }),
      role("seller", {
        options: { create_db_user_mode: "keep" },
        allow: {
          db_labels: { env: "prod" },
          db_names: ["postgres"],
          db_roles: ["sales", "support"],
        },
      }),
      role("tester", reader("test")),
      role("asker", { allow: { request: { roles: ["tester"] } } }),
      role("reviewer", { allow: { review_requests: { roles: ["tester"] } } }),
      user("sam", ["seller"]),
      user("ray", ["asker"]),
      user("eve", ["editor", "auditor", "reviewer"]),
    );
  });

  it("serves its page under a strict policy, and keeps the cookie from scripts", async () => {
    const page = await app.open("pat", "/");
    const headers = (await page.reload())!.headers();
    expect(headers["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self';/);
    expect(headers["content-security-policy"]).not.toContain("unsafe");
    expect(await page.context().cookies()).toMatchObject([
      { name: "__Host-postern-session", httpOnly: true, secure: true, sameSite: "Strict" },
    ]);
    const statuses = await page.evaluate(() =>
      Promise.all(
        [
          fetch("/v1/webapi/sessions/web", { method: "DELETE" }),
          fetch("/v1/audit/events"),
          fetch("/web/assets/..%2Findex.html"),
        ].map(async (answer) => (await answer).status),
      ),
    );
    expect(statuses).toEqual([403, 403, 404]);

    await page.goto("/web/audit");
    await page.getByText("Your roles do not open this page").waitFor();
    await page.goto("/web/nowhere");
    await page.getByText("There is no such page").waitFor();

    // Also shows that the other tests would notice a breach.
    await page.addStyleTag({ content: "a { color: red }" }).catch(() => undefined);
    await page.evaluate(() => undefined);
    expect(() => app.browser.checkFaults()).toThrow("Content Security Policy");
  });

  it("takes an invitation once, and shows the message of the day at the login", async () => {
    const { cluster, browser } = app;
    const spec = { second_factor: "off", message_of_the_day: HOSTILE };
    await cluster.create({ kind: "cluster_auth_preference", spec }, user("ivy", ["tester"]));
    const admin = await app.open("eve", "/web/access/users?name=ivy");
    await button(admin, "Invite").click();
    await button(admin, "Make a link").click();
    const url = await admin.getByRole("dialog").locator("pre").innerText();

    const page = await browser.visit(url);
    await page.getByLabel("New password").fill(PASSWORD);
    await page.getByLabel("Repeat the password").fill(`${PASSWORD}!`);
    await page.keyboard.press("Enter");
    await page.getByText("The two passwords differ.").waitFor();
    await page.getByLabel("Repeat the password").fill(PASSWORD);
    await page.keyboard.press("Enter");
    await button(page, "Log out").click();

    await expectOnlyText(page);
    await submitLogin(page, "ivy", "not the password");
    await textsOf(page.getByRole("alert")).toEqual([containing("the password is wrong")]);
    await submitLogin(page, "ivy");
    await textsOf(rowsOf(page, "Databases")).toEqual([containing("main")]);
    await page.goto(url);
    await textsOf(page.getByRole("alert")).toEqual([containing("invitation")]);
  });

  it("finds databases by words, labels and expressions, with their health", async () => {
    const page = await app.open("pat");
    const rows = rowsOf(page, "Databases");
    await textsOf(rows).toHaveLength(3);
    await expectOnlyText(page);
    await button(page, "env=test").click();
    await textsOf(rows).toEqual([containing("main env=test any account Healthy")]);
    await page.goBack();
    await page.getByLabel("Search databases").fill("OLD");
    await textsOf(rows).toEqual([containing("broken env=old any account Unreachable")]);

    const expression = page.getByLabel("Filter by expression");
    await expression.fill('labels["env"] ==');
    await expression.press("Enter");
    await textsOf(page.getByRole("alert")).toEqual([containing('labels["env"] ==')]);
    await expression.fill('labels["env"] == "prod"');
    await expression.press("Enter");
    await page.getByText("No database matches").waitFor();
    await page.getByLabel("Search databases").clear();
    await textsOf(rows).toEqual([containing("shop")]);
  });

  it("connects by keyboard with a provisioned account and the chosen roles", async () => {
    const page = await app.open("sam");
    await button(page, "Connect to shop").press("Enter");
    expect(await page.getByLabel("Database user").isDisabled()).toBe(true);
    await page.getByLabel("support").press("Space");
    await page
      .getByText("postern db connect shop --db-user=sam --db-name=postgres --db-roles=sales")
      .waitFor();
    await page.keyboard.press("Tab");
    const [terminal] = await Promise.all([
      page.context().waitForEvent("page"),
      page.keyboard.press("Enter"),
    ]);
    await screenOf(terminal).toMatch(/postgres=>$/);
    const memberships = await app.cluster.postgres.sql(`select
      pg_has_role('sam', 'sales', 'member') sales, pg_has_role('sam', 'support', 'member') support`);
    expect(memberships).toEqual([{ sales: true, support: false }]);
    await textsOf(page.locator(":focus")).toEqual(["Connect"]);
  });

  it("keeps an override apart from a review, and shows who made it", async () => {
    const request = { roles: ["tester"], thresholds: [{ approve: 2 }] };
    await app.cluster.addUser("two", { allow: { request } });
    const api = await app.cluster.apiAs("two");
    const { id } = await api.request("POST", "/v1/requests", { body: { roles: ["tester"] } });
    const page = await app.open("eve", `/web/requests/${id}`);
    await button(page, "Approve").dblclick();
    await button(page, "Approve").waitFor({ state: "detached" });
    await button(page, "Override").click();
    await button(page, "Override and approve").waitFor();
    expect(await api.request("GET", `/v1/requests/${id}`)).toMatchObject({ state: "PENDING" });
    await button(page, "Override and approve").click();
    await textsOf(page.locator(".row", { hasText: "By override" })).toEqual([
      containing("eve Approved By override"),
    ]);
  });

  it("requests a role, has it reviewed, and takes it up", async () => {
    const page = await app.open("ray");
    await link(page, "Request access").click();
    await button(page, "Request access").click();
    await page.getByLabel("Reason").fill(HOSTILE);
    await button(page, "Send request").click();
    await rowsOf(page, "Requests").filter({ hasText: "Pending" }).click();
    await button(page, "Withdraw").waitFor();
    expect(await button(page, "Approve").count()).toBe(0);

    const reviewer = await app.open("eve", new URL(page.url()).pathname);
    await expectOnlyText(reviewer);
    await button(reviewer, "Approve").click();
    await button(page, "Assume these roles").click();
    await button(page, "Drop these roles").waitFor();
    await page.keyboard.press("Escape");
    await link(page, "Databases").click();
    await button(page, "Connect to main").click();
    await page.getByLabel("Database name").selectOption("o'neil & co");
    await page
      .getByText(String.raw`connect main --db-user=postgres --db-name='o'\''neil & co'`)
      .waitFor();

    await page.goto(TERMINAL);
    await button(page, "Connect").click();
    await screenOf(page).toMatch(/postgres=#$/);
    await button(reviewer, "Withdraw").click();
    await button(reviewer, "Withdraw for good").click();
    await textsOf(page.getByRole("alert")).toEqual([containing("request")]);
  });

  it("validates an edit, previews it, guards against another editor, and reverts it", async () => {
    await app.cluster.create(role("moved", reader("test")), user("mo", ["moved"]));
    const page = await app.open("eve", "/web/access/roles?name=moved");
    const editor = page.getByLabel("YAML");
    const text = await editor.inputValue();
    await editor.fill(text.replace("db_users", "db_user"));
    await editor.press("Control+Enter");
    await textsOf(page.getByRole("alert")).toEqual([
      expect.stringMatching(/^Line \d+: .*unknown field.* Did you mean "db_users"/),
    ]);

    await editor.fill(text.replace("- test", "- old"));
    await link(page, "Users").click();
    await page.goBack();
    await app.cluster.create({
      ...role("moved", reader("test")),
      metadata: { name: "moved", description: "Theirs" },
    });
    await button(page, "Preview changes").click();
    await button(page, "Compare with the latest").click();
    await page.getByText("-  description: Theirs").waitFor();
    await textsOf(rowsOf(page, "Who gains or loses access")).toEqual(
      expect.arrayContaining([containing("mo gains broken"), containing("mo loses main")]),
    );
    await button(page, "Apply").click();
    await link(page, "View or revert").click();
    expect(await stored("role/moved")).toMatchObject({ yaml: containing("- old") });

    await button(page, "Preview revert").click();
    await button(page, "Revert 1 resource").click();
    await page.getByText("Reverts", { exact: true }).waitFor();
    expect(await stored("role/moved")).toMatchObject({ yaml: containing("description: Theirs") });
    await link(page.getByRole("main"), "Changes").click();
    await textsOf(rowsOf(page, "Changes").nth(1)).toEqual([containing("role/moved Reverted")]);
    expect(await downloaded(page, "Export CSV")).toContain("moved");
  });

  it("creates and deletes, and reverts a part of a change without overwriting unasked", async () => {
    const page = await app.open("eve", "/web/access/import-rules");
    await button(page, "New import rule").click();
    await button(page, "Preview changes").click();
    await button(page, "Apply").click();
    await page.getByRole("heading", { name: "label-salaries", exact: true }).waitFor();
    await button(page, "Delete").click();
    await button(page.getByRole("dialog"), "Delete").click();
    await page.getByText("db_object_import_rule/label-salaries deleted").waitFor();

    await app.cluster.create(role("one", {}), role("kept", {}));
    await app.cluster.create(role("one", reader("test")));
    await link(page, "Changes").click();
    await rowsOf(page, "Changes").filter({ hasText: "role/kept" }).click();
    await page.getByLabel("role/kept").uncheck();
    await button(page, "Preview revert of 1").click();
    await page.getByText("Changed since, and left alone").waitFor();
    expect(await button(page, "Revert").isDisabled()).toBe(true);
    await button(page, "Overwrite anyway").click();
    await button(page, "Revert 1 resource").click();
    await page.getByText("Reverts", { exact: true }).waitFor();
    await expect(stored("role/one")).rejects.toMatchObject({ code: "not_found" });
    await expect(stored("role/kept")).resolves.toMatchObject({ yaml: containing("name: kept") });

    await page.goto("/web/access/permissions?search=orders");
    await textsOf(rowsOf(page, "Permissions")).toContainEqual(
      containing("sam SELECT Database role sales"),
    );
  });

  it("adds a connector, and does not show its secret again", async () => {
    const page = await app.open("eve", "/web/access/oidc");
    await button(page, "New OIDC connector").click();
    const editor = page.getByLabel("YAML");
    await editor.fill((await editor.inputValue()).replace('""', "hunter2"));
    await button(page, "Preview changes").click();
    await button(page, "Apply").click();
    await page.getByRole("heading", { name: "corp", exact: true }).waitFor();
    expect(await editor.inputValue()).toMatch(/client_secret: "?<redacted>/);
    await app.cluster.api.request("DELETE", "/v1/resources/oidc/corp");
  });

  it("keeps the theme, and fits each page in a narrow window", async () => {
    const page = await app.open("eve", "/web/");
    await page.setViewportSize({ width: 360, height: 700 });
    const ground = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await ground();
    await button(page, "Menu").click();
    await button(page, "Dark theme").click();
    await page.reload();
    await expect.poll(ground).not.toBe(light);

    for (const name of ["Requests", "Audit log", "Sessions", "Access", "Changes"]) {
      await button(page, "Menu").click();
      await link(page, name).click();
      await page.getByRole("heading", { name, exact: true }).waitFor();
      await expect.poll(() => page.getByLabel("Loading").count()).toBe(0);
      expect(await page.evaluate(() => document.documentElement.scrollWidth), name).toBe(360);
    }
  });

  it("logs out after web_idle_timeout, though the page still asks for news", async () => {
    const { cluster, browser } = app;
    const page = await app.open("eve", "/web/sessions");
    await page.getByText("0 connected").waitFor();
    await cluster.create("kind: cluster_networking_config\nspec: { web_idle_timeout: 3s }");
    await page.getByText("You were logged out after 3s without activity.").waitFor();
    await cluster.api.request(
      "DELETE",
      "/v1/resources/cluster_networking_config/cluster-networking-config",
    );
    await submitLogin(page, "eve");
    await page.getByText("0 connected").waitFor();
    // The others' logins have ended too.
    await browser.closeWindows();
  });
}
