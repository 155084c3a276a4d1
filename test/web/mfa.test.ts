import { once } from "node:events";
import type { Page } from "playwright-core";
import { afterAll, afterEach, beforeAll, expect, it, onTestFinished } from "vitest";
import type { Enrolment } from "../../src/contract/users.js";
import {
  appUrl,
  enterLine,
  startBrowser,
  submitLogin,
  terminalText,
  type TestBrowser,
} from "../support/browser.js";
import { outputOf, type Running } from "../support/cli.js";
import { expectAbsent } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { addApp, codeFor } from "../support/mfa-devices.js";
import { describeWith } from "../support/needs.js";
import { PASSWORD } from "../support/person.js";
import { freePort } from "../support/server-process.js";
import { webLogin } from "../support/web-shell.js";

const STRICT = {
  options: { require_session_mfa: true },
  allow: {
    db_labels: { "*": "*" },
    db_users: ["*"],
    db_names: ["*"],
    rules: [{ resources: ["user"], verbs: ["*"] }],
  },
};

let cluster: InProcess;
beforeAll(async () => void (cluster = await startInProcess({ mfa: true })));
afterAll(() => cluster.stop());

const press = (page: Page, name: string) => page.getByRole("button", { name, exact: true }).click();
const useKey = (page: Page) => press(page, "Use a security key or passkey");

/** Chromium's virtual authenticator. The result makes its signatures wrong, or right again. */
async function plugInKey(page: Page) {
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("WebAuthn.enable");
  const { authenticatorId } = await devtools.send("WebAuthn.addVirtualAuthenticator", {
    options: { protocol: "ctap2", transport: "usb" },
  });
  return (isBogusSignature: boolean) =>
    devtools.send("WebAuthn.setResponseOverrideBits", { authenticatorId, isBogusSignature });
}

describeWith("chromium", "in a browser", () => {
  let browser: TestBrowser;
  beforeAll(async () => void (browser = await startBrowser()));
  afterEach(() => browser.closeWindows());
  afterAll(() => browser.stop());

  it("a key from the invitation serves the login, the shell, devices and admin actions", async () => {
    await cluster.addUser("alice", STRICT);
    const { invitation } = await cluster.api.request<Enrolment>("POST", "/v1/users/alice/reset");
    const page = await browser.visit(appUrl(cluster, new URL(invitation!.url).pathname));
    const setBroken = await plugInKey(page);
    for (const label of ["New password", "Repeat the password"])
      await page.getByLabel(label).fill(PASSWORD);
    await press(page, "Set password and log in");
    await press(page, "Add a security key or passkey");
    await press(page, "Log out");

    await submitLogin(page, "alice");
    await setBroken(true);
    await useKey(page);
    await page.getByText("The security key was not accepted").waitFor();
    await setBroken(false);
    await useKey(page);

    await page.getByRole("link", { name: "MFA devices" }).click();
    await press(page, "Add a device");
    await page.getByLabel("Name").fill("<b>phone</b>");
    await page.getByLabel("Type").selectOption("totp");
    await press(page, "Continue");
    await useKey(page);
    await page.getByRole("img", { name: /QR code/ }).waitFor();
    const secret = (await page.locator(".mfa-secret pre").textContent())!;
    const enterCode = async (code: string) => {
      await page.getByLabel("Code from").fill(code);
      await press(page, "Verify");
    };
    await enterCode(codeFor(secret, 9));
    await page.getByText("The code is wrong.").waitFor();
    await enterCode(codeFor(secret));
    await press(page, "Remove <b>phone</b>");
    await enterCode(codeFor(secret, 1));
    await page.getByText("<b>phone</b>", { exact: true }).waitFor({ state: "detached" });

    await page.goto("/web/terminal?db=main&db_user=postgres&db_name=postgres");
    await press(page, "Connect");
    await press(page, "Cancel");
    await page.getByText("A second factor is needed to connect to main.").waitFor();
    expectAbsent("db.session.start", [await cluster.events(), "mfa_auth_challenge.create"]);
    await press(page, "Reconnect");
    await useKey(page);
    await page.getByText("Connected", { exact: true }).waitFor();
    await enterLine(page, "select 6 * 7;");
    await expect.poll(() => terminalText(page)).toContain("42");
    const { mfa_device_uuid } = await cluster.event({
      event: "mfa.add",
      mfa_device_type: "WebAuthn",
    });
    await cluster.event({ db_query: "select 6 * 7;", with_mfa: mfa_device_uuid });

    await page.goto("/web/access/users?name=alice");
    await press(page, "Invite");
    await press(page, "Make a link");
    await useKey(page);
    await cluster.event({ event: "reset_password_token.create", with_mfa: mfa_device_uuid });
  });

  it("the CLI enrols and uses a key, whose answer goes to this computer alone", async () => {
    await cluster.addUser("bob", STRICT);
    const bob = await cluster.person("bob");
    const port = await freePort();
    const page = await browser.visit(appUrl(cluster), {
      alsoReaches: [`http://127.0.0.1:${port}`],
    });
    const setBroken = await plugInKey(page);
    const env = { BROWSER: "none", POSTERN_MFA_MODE: "browser", POSTERN_MFA_PORT: String(port) };
    const start = (...args: string[]) => {
      const running = bob.start(args, { env, input: PASSWORD });
      onTestFinished(async () => void (await running.stop()));
      return running;
    };
    const follow = async (running: Running, outcome: string) => {
      await page.goto((await running.waitFor(/(https:\S+)\n/))[1]);
      await page.getByRole("button", { name: /security key/ }).click();
      await page.getByText(outcome).waitFor();
      return running.finished;
    };
    const login = ["--proxy", cluster.proxy, "--user", "bob", "--ca-file", cluster.caFile];
    await outputOf(follow(start("login", ...login, "--password-stdin"), "Close this tab"));

    const exec = ["db", "exec", "SELECT 6 * 7", "--dbs", "main", "-u", "postgres"];
    expect((await bob.run(exec)).stderr).toMatch(
      /only a security key will do\nhint: .*--mfa-mode browser/,
    );
    await setBroken(true);
    expect(await follow(start(...exec), "was not accepted")).toMatchObject({ status: 1 });
    await setBroken(false);
    const running = start(...exec);
    await running.waitFor(/https:/);
    expect((await fetch(`http://127.0.0.1:${port}/other?response={}`)).status).toBe(400);
    const methods = new Set();
    page.on("request", (request) => methods.add(request.method()));
    expect(await outputOf(follow(running, "Close this tab"))).toContain("42");
    expect([...methods]).toEqual(["GET"]);
  });
});

it("the shell's socket opens no session for a wrong code or a made-up proof", async () => {
  await cluster.create({ kind: "cluster_auth_preference", spec: { second_factor: "optional" } });
  await cluster.addUser("carol", STRICT);
  const web = await webLogin(cluster, "carol");
  const secret = await addApp(await cluster.apiAs("carol"));
  const respond = async (response: object) => {
    let output = "";
    const { socket, last: first } = await web.open((bytes) => (output += bytes));
    expect(await first).toMatchObject({ type: "mfa_challenge", totp: {} });
    socket.send(Buffer.from("select 'too early';\r"));
    socket.send(JSON.stringify({ type: "mfa_response", ...response }));
    socket.once("message", () => socket.send(Buffer.from("\\q\r")));
    await once(socket, "close");
    return output;
  };
  expect(await respond({ totp_code: codeFor(secret, 9) })).toContain("the code is wrong");
  expect(await respond({ proof: "made up" })).toContain("not for this session");
  expectAbsent("db.session.start", [await cluster.events({ user: "carol" }), "T1016W"]);
  expectAbsent(/ERROR|too early/, [await respond({ totp_code: codeFor(secret, 1) }), "main"]);
  await cluster.event({ code: "TDB00I", user: "carol" });
});
