// Tests that use this go inside `describeWith("chromium", ...)`. Benchmarks can use it too.
import { chromium, type Browser, type BrowserContextOptions, type Page } from "playwright-core";
import type { BaseCluster } from "./base-cluster.js";
import { PASSWORD } from "./person.js";
import { programPath } from "./programs.js";

const FEATURES_OFF = [
  // The address bar's own pages, which cost over a second of CPU in each new window.
  "WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,SpareRendererForSitePerProcess",
  // This list replaces Playwright's, so it repeats those that steady input or stop background traffic.
  "AvoidUnnecessaryBeforeUnloadCheckSync,DestroyProfileOnBrowserClose,PaintHolding,HttpsUpgrades",
  "AimEnabled,LensOverlay,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch",
];

const FLAGS = [
  `--disable-features=${FEATURES_OFF.join(",")}`,
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  // Only loopback can be reached, where each cluster has a CA of its own.
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
  "--ignore-certificate-errors",
];

/** Chromium logs every refusal by a server, such as a wrong password's, as a console error. */
const REFUSAL = /^Failed to load resource: the server responded with a status of 4\d\d/;

export interface VisitOptions extends BrowserContextOptions {
  /** Origins beside the app's that its pages may reach, such as an identity provider's. */
  alsoReaches?: string[];
}

export async function startBrowser(): Promise<TestBrowser> {
  const executablePath = programPath("chromium");
  return new TestBrowser(await chromium.launch({ executablePath, args: FLAGS }));
}

export class TestBrowser {
  private readonly faults: string[] = [];
  private readonly expectedFaults: RegExp[] = [];

  constructor(private readonly browser: Browser) {}

  /** Opens an address in a window that has no cookies. Later addresses can be paths. */
  async visit(url: string, { alsoReaches = [], ...options }: VisitOptions = {}): Promise<Page> {
    const { origin } = new URL(url);
    const context = await this.browser.newContext({
      baseURL: origin,
      locale: "en-US",
      reducedMotion: "reduce",
      permissions: ["clipboard-read", "clipboard-write"],
      ...options,
    });
    context.setDefaultTimeout(30_000);
    // A breach of the content security policy is a console error too.
    context.on("console", (message) => {
      if (message.type() !== "error" || REFUSAL.test(message.text())) return;
      this.faults.push(`console: ${message.text()}`);
    });
    context.on("weberror", (failure) => this.faults.push(`uncaught: ${failure.error().stack}`));
    context.on("request", (request) => {
      if ([origin, ...alsoReaches].includes(new URL(request.url()).origin)) return;
      this.faults.push(`outside request: ${request.url()}`);
    });
    const page = await context.newPage();
    await page.goto(url);
    return page;
  }

  /** Resets a user to `PASSWORD`, and logs them in at a page of the app. */
  async logIn(cluster: BaseCluster, user: string, path = "/web/", options?: VisitOptions) {
    await cluster.person(user);
    const page = await this.visit(appUrl(cluster, path), options);
    await submitLogin(page, user);
    await page.getByLabel("Password", { exact: true }).waitFor({ state: "detached" });
    return page;
  }

  /** Lets the next check pass faults that match. */
  expectFault(pattern: RegExp): void {
    this.expectedFaults.push(pattern);
  }

  pages(): Page[] {
    return this.browser.contexts().flatMap((context) => context.pages());
  }

  /** Fails on a console error, an uncaught exception or an outside request since the last check. */
  checkFaults(): void {
    const expected = this.expectedFaults.splice(0);
    const faults = this.faults
      .splice(0)
      .filter((fault) => !expected.some((pattern) => pattern.test(fault)));
    if (faults.length > 0) throw new Error(`the browser met faults:\n${faults.join("\n")}`);
  }

  /** For `afterEach`. It checks for faults first. */
  async closeWindows(): Promise<void> {
    try {
      this.checkFaults();
    } finally {
      await Promise.all(this.browser.contexts().map((context) => context.close()));
      this.faults.length = 0;
    }
  }

  async stop(): Promise<void> {
    await this.closeWindows().finally(() => this.browser.close());
  }
}

/** By name, since a passkey cannot belong to an IP address. */
export function appUrl(cluster: BaseCluster, path = "/web/"): string {
  return `https://localhost:${cluster.port}${path}`;
}

export async function submitLogin(page: Page, user: string, password = PASSWORD): Promise<void> {
  await page.getByLabel("Username").fill(user);
  await page.getByLabel("Password", { exact: true }).fill(password);
  await page.getByRole("button", { name: "Log in", exact: true }).click();
}

/** The rows that the terminal shows now. */
export async function terminalText(page: Page): Promise<string> {
  const rows = await page.locator(".xterm-rows > div").allTextContents();
  return rows
    .map((row) => row.replaceAll("\u00a0", " ").trimEnd())
    .join("\n")
    .trimEnd();
}

/** Types a line into the terminal, which has the focus once it is connected. */
export async function enterLine(page: Page, line: string): Promise<void> {
  await page.keyboard.insertText(line);
  await page.keyboard.press("Enter");
}
