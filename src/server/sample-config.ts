import { configSchema, DEFAULT_PORT, DIAGNOSTICS_PORT } from "../config/schema.js";
import { checkDocument, readDocuments } from "../resources/schema/document.js";
import { defaultDataDir } from "./data-folder.js";

interface Choices {
  dataDir?: string;
  clusterName?: string;
  publicAddr?: string;
}

/** A config file to start from. Throws if a choice would make it invalid. */
export function sampleConfig({
  dataDir = defaultDataDir(),
  clusterName,
  publicAddr,
}: Choices): string {
  const line = (key: string, value: string | undefined, example: string): string =>
    value === undefined ? `# ${key}: ${example}` : `${key}: ${JSON.stringify(value)}`;
  const text = `# Check this file with "postern configure --test FILE". SIGHUP makes a server read it again.
version: v3
postern:
  data_dir: ${JSON.stringify(dataDir)}
  # Prometheus metrics, in plain HTTP with no login:
  # diag_addr: 127.0.0.1:${DIAGNOSTICS_PORT}
  log:
    severity: info

# A setting given here can no longer be changed with "postern create" or "postern edit".
auth_service:
  ${line("cluster_name", clusterName, "postern.example.com")}
  # client_idle_timeout: 30m
  # web_idle_timeout: 30m
  # message_of_the_day: Every query is recorded.
  # authentication:
  #   second_factor: webauthn

proxy_service:
  web_listen_addr: 0.0.0.0:${DEFAULT_PORT}
  ${line("public_addr", publicAddr, `postern.example.com:${DEFAULT_PORT}`)}
  # A certificate that browsers trust:
  # https_keypairs:
  #   - key_file: /etc/postern/privkey.pem
  #     cert_file: /etc/postern/fullchain.pem

db_service:
  databases:
  # - name: orders
  #   protocol: postgres
  #   uri: orders.internal.example.com:5432
  #   static_labels:
  #     env: prod
`;
  for (const document of readDocuments(Buffer.from(text), "the new config")) {
    checkDocument(configSchema, document, { fromConfigFile: true });
  }
  return text;
}
