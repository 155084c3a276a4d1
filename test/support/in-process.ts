import { scryptSync } from "node:crypto";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { request as httpRequest, type IncomingHttpHeaders } from "node:http";
import { request as httpsRequest } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { pino } from "pino";
import { expect } from "vitest";
import { ApiClient } from "../../src/client/api-client.js";
import type { UserCertificate } from "../../src/contract/certificates.js";
import { hashPassword } from "../../src/identity/password-hash.js";
import { certificateRequest } from "../../src/pki/certificate-request.js";
import { adminIdentityPath, readIdentityFile } from "../../src/pki/identity-file.js";
import { generateServerKey } from "../../src/pki/x509.js";
import { checkResource } from "../../src/resources/parse.js";
import { startServer } from "../../src/server/start.js";
import { checkEvents, readEvents } from "./audit-files.js";
import { switchOffMfa } from "./mfa-off.js";
import { PASSWORD } from "./person.js";

export const key = await generateServerKey();
export const csr = certificateRequest(key);
let hash: ReturnType<typeof hashPassword> | undefined;
/** With MFA each login checks its password twice, and those tests are not about its cost. */
const cost = { N: 16, r: 8, p: 1 };
const CHEAP_HASH = {
  algorithm: "scrypt",
  cost,
  salt: "",
  key: scryptSync(PASSWORD, "", 32, cost).toString("base64"),
} as const;

export const role = (name: string, spec: object = {}) => ({
  kind: "role",
  version: "v7",
  metadata: { name },
  spec,
});
export const user = (name: string, ...roles: string[]) => ({
  kind: "user",
  metadata: { name },
  spec: { roles },
});
export const refused = (code: string, message: RegExp = /./) => ({
  code,
  message: expect.stringMatching(message),
});

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  body: any;
}

export type Harness = Awaited<ReturnType<typeof startInProcess>>;

/** A whole server in the test's own process, so that the test can move its clock. No database. */
export async function startInProcess({ config = {}, demo = false, mfa = false } = {}) {
  const folder = await mkdtemp(join(tmpdir(), "postern-server-"));
  const configFile = join(folder, "postern.yaml");
  const dataDir = join(folder, "data");
  await writeFile(configFile, JSON.stringify(config));
  const log: { level: number; msg: string }[] = [];
  const logger = pino({}, { write: (line) => log.push(JSON.parse(line)) });
  const server = await startServer({ dataDir, configFile, listen: "127.0.0.1:0", logger, demo });
  const { context, address } = server;
  const clientWith = (cert?: string) =>
    new ApiClient({ address, cas: context.authorities.trusted("host"), cert, key: cert && key });

  const harness = {
    folder,
    server,
    context,
    log,
    origin: `https://127.0.0.1:${address.port}`,
    clientWith,
    async admin() {
      return new ApiClient({ ...(await readIdentityFile(adminIdentityPath(dataDir))), address });
    },
    async put(...resources: object[]) {
      const put = resources.map((each) => checkResource(each));
      await context.registry.apply({ put, replace: true, actor: "test" });
    },
    /** Adds a user whose password is `PASSWORD`. */
    async addPerson(name: string, ...roles: string[]) {
      await harness.put(user(name, ...roles));
      await context.passwords.set(
        context.registry.get("user", name)!,
        mfa ? CHEAP_HASH : await (hash ??= hashPassword(PASSWORD)),
      );
    },
    logIn(name: string, extra: object = {}) {
      const body = { user: name, password: PASSWORD, csr, ...extra };
      return clientWith().request<UserCertificate>("POST", "/v1/login", { body });
    },
    sign(api: ApiClient, request: object = {}) {
      return api.request<UserCertificate>("POST", "/v1/certificates/user", {
        body: { csr, ...request },
      });
    },
    async as(name: string, request: object = {}) {
      return clientWith(
        (await harness.sign(await harness.admin(), { user: name, ...request })).cert,
      );
    },
    /** A request as a browser makes it. */
    http(
      method: string,
      path: string,
      {
        body,
        headers = {},
        plain = false,
      }: { body?: unknown; headers?: object; plain?: boolean } = {},
    ) {
      const options = {
        ...address,
        method,
        path,
        agent: false,
        servername: "localhost",
        ALPNProtocols: ["h2", "http/1.1"],
        ca: context.authorities.trusted("host"),
        headers: {
          ...(body === undefined ? {} : { "content-type": "application/json" }),
          ...headers,
        },
      };
      return new Promise<Answer>((resolve, reject) => {
        (plain ? httpRequest : httpsRequest)(options, async (response) => {
          const content = await text(response);
          const isJson = response.headers["content-type"]?.includes("json");
          resolve({
            status: response.statusCode!,
            headers: response.headers,
            body: isJson ? JSON.parse(content) : content,
          });
        })
          .on("error", reject)
          .end(typeof body === "object" ? JSON.stringify(body) : body);
      });
    },
    async reconfigure(next: object) {
      await writeFile(configFile, JSON.stringify(next));
      await server.reload();
    },
    async events(name: string) {
      const found = [];
      for await (const event of readEvents(dataDir)) if (event.event === name) found.push(event);
      return found;
    },
    async stop() {
      await server.stop();
      await checkEvents(dataDir);
      await rm(folder, { recursive: true });
      expect(log.filter(({ level }) => level >= 50)).toEqual([]);
    },
  };
  if (!mfa) await switchOffMfa(await harness.admin());
  return harness;
}
