// One file runs them all, so that the server's modules are loaded once.
import { describe } from "vitest";

describe("logins and devices", async () => void (await import("./login.cases.js")));
describe("admin actions", async () => void (await import("./admin-actions.cases.js")));
describe("database certificates", async () => void (await import("./certificates.cases.js")));
