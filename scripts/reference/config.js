import { agentConfigSchema } from "../../src/agent/config.ts";
import { configSchema } from "../../src/config/schema.ts";
import { fieldSections } from "./fields.js";
import { blocks, fenced } from "./markdown.js";

const SERVER_EXAMPLE = `version: v3
auth_service:
  client_idle_timeout: 30m
proxy_service:
  public_addr: postern.example.com:443
  https_keypairs:
    - { key_file: privkey.pem, cert_file: fullchain.pem }
db_service:
  databases:
    - name: orders
      uri: orders.internal.example.com:5432
      tls: { ca_cert_file: provider-ca.pem }
      credentials:
        reader: { password_env: ORDERS_READER_PASSWORD }
      static_labels: { env: prod }`;

const AGENT_EXAMPLE = `version: v3
postern:
  proxy_server: postern.example.com:443
  auth_token: /etc/postern/join-token
db_service:
  databases:
    - { name: stock, uri: "localhost:5432" }
  resources:
    - labels: { site: warehouse }`;

const INTRODUCTION = `\`postern start -c FILE\` reads the file, and \`postern configure --test FILE\` checks it. A server needs
none. The file has Teleport's shape: its fields for other protocols have no effect, and one that asks for
something which postern lacks is refused by name. The [types](resources.md#types-and-limits) are those of resources.

- SIGHUP reads the file again, with the files that it names. If one is wrong, the old config stays in force.
- The data folder is by default \`/var/lib/postern\` for root and \`~/.local/share/postern\` for others. An agent's ends in \`postern-agent\`.
- A relative path starts at the file's folder. The file can be 10 MiB, and a file that it names 1 MiB.
- Only this file can make postern read a file or a variable, or run a command. A resource cannot.
- Once the file gives any field of a [setting](resources.md), it fixes that whole resource: \`create\`, \`edit\` and \`rm\` refuse to change it.`;

export function configPage() {
  const known = new Map();
  const sections = (schema, heading) =>
    fieldSections(schema, { path: "", heading, level: 3, known, isConfig: true });
  return blocks(
    "# The config file",
    fenced("yaml", SERVER_EXAMPLE),
    INTRODUCTION,
    "## Server",
    sections(configSchema, ""),
    "## Agent",
    fenced("yaml", AGENT_EXAMPLE),
    "An agent starts with `postern start --roles db -c FILE`.",
    sections(agentConfigSchema, "Agent: "),
  );
}
