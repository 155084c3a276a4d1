// One file runs them all, so that they share a cluster and a browser.
import { describe } from "vitest";
import { describeWith } from "../support/needs.js";
import { pageTests } from "./pages.js";
import { reviewTests } from "./review.js";
import { useApp } from "./support.js";
import { terminalTests } from "./terminal.js";

describeWith("chromium", "the web app", () => {
  const app = useApp();
  describe("terminal", () => terminalTests(app));
  describe("audit log and sessions", () => reviewTests(app));
  describe("other pages", () => pageTests(app));
});
