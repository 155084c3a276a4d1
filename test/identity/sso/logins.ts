import { expect } from "vitest";
import type { UserCertificate } from "../../../src/contract/certificates.js";
import type { SsoStart } from "../../../src/contract/sso.js";
import { startInProcess } from "../../support/in-process.js";
import { csr } from "../../support/keys.js";
import { Visitor, type Step } from "../../support/sso/visitor.js";

/** Nothing listens there: a visitor stops before it. */
const CALLBACK = "http://127.0.0.1:1/callback";
const AT_CLI = /:1\/callback/;

export type SignOnServer = Awaited<ReturnType<typeof startSignOnServer>>;

/** A server in the test's process, and the steps that the CLI takes with it. */
export async function startSignOnServer() {
  const server = await startInProcess({ postgres: false });
  const api = server.clientWith();
  const cluster = Object.assign(server, {
    visitor: () => new Visitor(cluster.parts.authorities.trusted("host")),
    userNamed: (name: string) => cluster.parts.registry.get("user", name),
    lastLogin: async () => (await cluster.events({ event: "user.login" })).at(-1),
    begin: (connector: string, callback = CALLBACK) =>
      api.request<SsoStart>("POST", "/v1/sso/logins", { body: { connector, callback } }),
    /** What a browser brings to the CLI. */
    async codeFrom(step: Step) {
      const { url, page } = await cluster.visitor().go(step, AT_CLI);
      expect(page).toBe("");
      return new URL(url).searchParams.get("code")!;
    },
    redeem: (code: string, secret: string, wish = {}) =>
      api.request<UserCertificate>("POST", "/v1/sso/logins/certificate", {
        body: { code, secret, csr, ...wish },
      }),
    async signOn(connector: string, wish = {}) {
      const start = await cluster.begin(connector);
      return cluster.redeem(await cluster.codeFrom(start), start.secret, wish);
    },
    /** A login up to the provider's answer, which the test then delivers. */
    async answerTo(connector: string) {
      const start = await cluster.begin(connector);
      const answer: Step = await cluster.visitor().go(start, /\/v1\/webapi\//);
      const deliver = async (step: Step) =>
        cluster.redeem(await cluster.codeFrom(step), start.secret);
      return { answer, deliver };
    },
    /** The person is told the cause, and the audit log has it. */
    async expectRefusal(login: Promise<unknown>, cause: RegExp) {
      await expect(login).rejects.toThrow(cause);
      expect(await cluster.lastLogin()).toMatchObject({
        code: "T1001W",
        error: expect.stringMatching(cause),
      });
    },
  });
  return cluster;
}
