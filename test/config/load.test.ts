import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import { createAuthority, generateServerKey } from "../../src/pki/x509.js";
import { sampleConfig } from "../../src/server/sample-config.js";
import { expectAbsent } from "../support/expectations.js";
import { scratchFolder } from "../support/scratch.js";

const folder = await scratchFolder();

const authority = await createAuthority("example", "Example CA");
await writeFile(join(folder, "ca.pem"), authority.cert.replaceAll("\n", "\r\n"));
await writeFile(join(folder, "other.key"), await generateServerKey());
await writeFile(join(folder, "password"), "\ufeff s3cret \r\n");
await writeFile(join(folder, "latin1"), Buffer.from("hunter2 caf\u00e9", "latin1"));
vi.stubEnv("ORDERS_PASSWORD", "from the environment");

async function load(content: string | Buffer) {
  await writeFile(join(folder, "postern.yaml"), content);
  return loadConfig(join(folder, "postern.yaml"));
}

const TELEPORT = `version: v3
teleport:
  nodename: proxy-1
  data_dir: data
  log: {output: stderr, severity: INFO, format: {output: text}}
  ca_pin: ""
  diag_addr: ""
auth_service:
  enabled: "yes"
  listen_addr: 0.0.0.0:3025
  cluster_name: example.com
  proxy_listener_mode: multiplex
  client_idle_timeout: 15m
  session_recording: off
  tunnel_strategy: {type: agent_mesh}
  proxy_ping_interval: 1m
  case_insensitive_routing: no
  authentication: {type: local, second_factor: off, passwordless: no, headless: no}
ssh_service:
  enabled: no
  commands: []
proxy_service:
  enabled: yes
  web_listen_addr: 0.0.0.0:443
  public_addr: example.com:443
  https_keypairs: []
  acme: {}
  idp: {saml: {enabled: no}}
db_service:
  enabled: true
  resources:
    - labels: {"*": "*"}
  databases:
    - name: orders
      protocol: postgres
      uri: db.example.com:5432
      tls: {ca_cert_file: ca.pem}
      static_labels: {tier: 1.10, pci: yes}
      credentials:
        reader: {password_file: password}
        writer: {password_env: ORDERS_PASSWORD}
`;

describe("the config file", () => {
  test.each([
    ["as it is", TELEPORT],
    ["with CRLF and a byte-order mark", `\ufeff${TELEPORT.replaceAll("\n", "\r\n")}`],
    ["in UTF-16", Buffer.from(`\ufeff${TELEPORT}`, "utf16le")],
    ["between document marks", `---\n${TELEPORT}---\n`],
  ])("Teleport's is read %s", async (_, content) => {
    expect(await load(content)).toMatchObject({
      dataDir: join(folder, "data"),
      logLevel: "info",
      clusterName: "example.com",
      listen: { host: "0.0.0.0", port: 443 },
      settings: [
        { kind: "cluster_auth_preference" },
        { kind: "cluster_networking_config", spec: { client_idle_timeout: "15m" } },
        { kind: "session_recording_config", spec: { mode: "off" } },
      ],
      databases: [
        {
          resource: {
            metadata: { name: "orders", labels: { tier: "1.10", pci: "yes" } },
            spec: {
              tls: { ca_cert: authority.cert },
              credentials: {
                reader: { password: " s3cret " },
                writer: { password: "from the environment" },
              },
            },
          },
        },
      ],
    });
  });

  test("an empty one, and the sample, fix nothing", async () => {
    for (const content of ["", "# nothing\n", sampleConfig({ publicAddr: "example.com:443" })]) {
      expect(await load(content)).toMatchObject({
        listen: { port: 3080 },
        settings: [],
        databases: [],
      });
    }
  });

  const database = (fields: string) =>
    `db_service:\n  databases:\n  - {name: a, uri: "h:1", ${fields}}`;
  test.each([
    ["proxy_service:\n  public_adr: x", /postern.yaml:2.*public_adr: unknown field.*public_addr/s],
    ["proxy_service:\n  public_addr: 0.0.0.0:443", /:2.*not an address that a client can reach/],
    ["proxy_service:\n  proxy_protocol_from: [10.0.0.0/33]", /not an IP address or a range/],
    ["proxy_service:\n  acme: {enabled: yes}", /does not support ACME/],
    [
      "proxy_service:\n  https_keypairs: [{key_file: other.key, cert_file: ca.pem}]",
      /certificate for this key/,
    ],
    [
      "proxy_service:\n  https_keypairs: [{key_file: gone.key, cert_file: ca.pem}]",
      /:2.*key_file.*gone.key does not exist/,
    ],
    ["auth_service:\n  authentication: {second_factor: sms}", /second_factor/],
    ["auth_service:\n  web_idle_timeout: 30", /:2.*not a duration/],
    [
      "auth_service:\n  access_request_webhook: {url: 'http://example.com/hunter2'}",
      /needs an https address/,
    ],
    ["ssh_service:\n  enabled: yes", /only PostgreSQL/],
    ["postern: {}\nteleport: {}", /same section/],
    ["version: v3\n---\nkind: role", /:3.*one document/],
    ["db_service:\n  resources: [{labels: {env: dev}}]", /serving only some/],
    [`${database("")}\n  - {name: a, uri: "h:2"}`, /:4.*earlier database/],
    [database("credentials: {u: {password_file: latin1}}"), /not one line of UTF-8/],
    [database("credentials: {u: {password_env: hunter2}}"), /:3.*empty or not set/],
    [database("credentials: {u: {password: hunter2, password_file: x}}"), /password is set too/],
    [
      database("credentials: {u: {password: hunter2}}, tls: {mode: insecure}"),
      /:3.*verified server/,
    ],
    [
      database("dynamic_labels: [{name: x, command: [date], period: 1ms}]"),
      /shorter than a second/,
    ],
  ])("a bad one is refused with the place and the cause: %j", async (content, expected) => {
    const said = await load(content).then(String, ({ message, hint }) => `${message} ${hint}`);
    expectAbsent("hunter2", [said, expected]);
  });
});
