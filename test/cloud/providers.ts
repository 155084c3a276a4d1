// A local HTTPS server that stands in for the providers' APIs, and a server that trusts it.
import { createPublicKey, generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { createServer } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { createAuthority, generateServerKey, Issuer } from "../../src/pki/x509.js";
import { startCluster } from "../support/cluster.js";
import { scratchFolder } from "../support/scratch.js";

export const AWS_KEY = { id: "AKIDOWN", secret: "own-aws-secret" };
export const ASSUMED_KEY = { id: "ASIAASSUMED", secret: "assumed-aws-secret" };
export const AZURE_SECRET = "azure-client-secret";
export const GOOGLE_ACCOUNT = "postern@shop.iam.gserviceaccount.com";

export interface Call {
  method: string;
  url: URL;
  headers: Record<string, string>;
  body: string;
  form: URLSearchParams;
  time: number;
}
export interface Answer {
  status?: number;
  headers?: Record<string, string>;
  body?: string | object;
}
type Handler = (call: Call) => Answer | undefined | Promise<Answer | undefined>;

export async function startProviders() {
  const folder = await scratchFolder();
  const authority = new Issuer(await createAuthority("provider", "stand-in"));
  const key = await generateServerKey();
  const certify = (commonName: string, hosts: string[], issuer = authority) => {
    const expires = new Date(Date.now() + 3_600_000);
    const publicKey = createPublicKey(key);
    return { key, cert: issuer.sign({ publicKey, commonName, hosts, expires, purpose: "server" }) };
  };

  const calls: Call[] = [];
  /** The first to answer wins. */
  const handlers: Handler[] = [entra, google, sts];
  const server = createServer(certify("api", ["127.0.0.1"]), async (request, response) => {
    const { method, headers } = request;
    const body = await text(request);
    const url = new URL(request.url, endpoint);
    const call = { method, url, headers, body, form: new URLSearchParams(body), time: Date.now() };
    calls.push(call);
    let answer: Answer | undefined;
    for (const handler of [...handlers]) answer ??= await handler(call);
    const { status = 200, body: content = "" } = (answer ??= { status: 400 });
    const isText = typeof content === "string";
    const type = isText ? "text/xml" : "application/json";
    response.writeHead(status, { "content-type": type, ...answer.headers });
    response.end(isText ? content : JSON.stringify(content));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const endpoint = `https://127.0.0.1:${server.address().port}`;

  const write = async (name: string, content: string) => {
    await writeFile(join(folder, name), content);
    return join(folder, name);
  };
  const ca_cert_file = await write("ca.pem", authority.pem);
  const common = { endpoint, ca_cert_file };
  const cloud = {
    aws: { ...common, access_key_id: AWS_KEY.id, secret_access_key_env: "TEST_AWS_SECRET" },
    azure: {
      ...common,
      authority: endpoint,
      tenant_id: "shop.example",
      client_id: randomUUID(),
      client_secret_file: await write("secret", `${AZURE_SECRET}\r\n`),
    },
  };
  const env = {
    TEST_AWS_SECRET: AWS_KEY.secret,
    NODE_EXTRA_CA_CERTS: ca_cert_file,
    NODE_OPTIONS: `--import=${new URL("loopback-only.js", import.meta.url).href}`,
  };

  return {
    endpoint,
    calls,
    handlers,
    authority,
    certify,
    cloud,
    env,
    write,
    async gcp() {
      const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
      const private_key = privateKey.export({ type: "pkcs8", format: "pem" });
      const account = JSON.stringify({ client_email: GOOGLE_ACCOUNT, private_key });
      return { ...common, key_file: await write("google.json", account) };
    },
    startCluster: (config: object) => startCluster({ config, env, postgres: false }),
    stop() {
      server.close().closeAllConnections();
    },
  };
}

export type Providers = Awaited<ReturnType<typeof startProviders>>;

/** Its tokens say what they are for. */
function entra({ url, form }: Call): Answer | undefined {
  const tenant = `${url.origin}/shop.example`;
  if (url.href === `${tenant}/v2.0/.well-known/openid-configuration`) {
    const body = {
      issuer: `${tenant}/v2.0`,
      authorization_endpoint: `${tenant}/oauth2/v2.0/authorize`,
      token_endpoint: `${tenant}/oauth2/v2.0/token`,
      jwks_uri: `${tenant}/discovery/v2.0/keys`,
    };
    return { body };
  }
  if (url.pathname !== "/shop.example/oauth2/v2.0/token") return undefined;
  if (form.get("client_secret") !== AZURE_SECRET && form.get("client_assertion") !== "federated") {
    const error_description = "AADSTS7000215: Invalid client secret provided.";
    return { status: 401, body: { error: "invalid_client", error_description } };
  }
  const access_token = `entra:${form.get("scope")}`;
  return { body: { token_type: "Bearer", expires_in: 3600, access_token } };
}

function google({ url, form, headers, body }: Call): Answer | undefined {
  if (url.pathname === "/token") {
    const claims = JSON.parse(Buffer.from(form.get("assertion").split(".")[1], "base64url"));
    return { body: { access_token: `google:${claims.iss}:${claims.scope}`, expires_in: 3600 } };
  }
  const account = /^\/v1\/projects\/-\/serviceAccounts\/(.*):generateAccessToken$/.exec(
    url.pathname,
  );
  if (account === null) return undefined;
  const caller = `Bearer google:${GOOGLE_ACCOUNT}:https://www.googleapis.com/auth/cloud-platform`;
  if (headers.authorization !== caller || !account[1].startsWith("reader@")) {
    const error = { status: "PERMISSION_DENIED", message: "getAccessToken is denied" };
    return { status: 403, body: { error } };
  }
  const expireTime = new Date(Date.now() + 3_600_000).toISOString();
  return { body: { accessToken: `google:${account[1]}:${JSON.parse(body).scope}`, expireTime } };
}

function sts({ form }: Call): Answer | undefined {
  if (form.get("Action") !== "AssumeRole") return undefined;
  const Credentials = {
    AccessKeyId: ASSUMED_KEY.id,
    SecretAccessKey: ASSUMED_KEY.secret,
    SessionToken: "session",
    Expiration: new Date(Date.now() + 3_600_000).toISOString(),
  };
  return { body: xml({ AssumeRoleResponse: { AssumeRoleResult: { Credentials } } }) };
}

/** A list repeats its element. */
export function xml(value: unknown): string {
  if (typeof value !== "object") return String(value);
  return Object.entries(value)
    .flatMap(([name, each]) => [each].flat().map((item) => `<${name}>${xml(item)}</${name}>`))
    .join("");
}
