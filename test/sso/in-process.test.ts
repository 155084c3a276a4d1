// One file runs them all, so that the server's modules are loaded once.
import { describe } from "vitest";

describe("OIDC", async () => void (await import("./oidc.cases.js")));
describe("SAML", async () => void (await import("./saml.cases.js")));
describe("GitHub", async () => void (await import("./github.cases.js")));
describe("connectors and rules", async () => void (await import("./resources.cases.js")));
describe("the CLI's callback", async () => void (await import("./callback-port.cases.js")));
