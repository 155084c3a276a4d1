import type { ApiClient } from "../../client/api-client.js";
import { PosternError } from "../../common/errors.js";
import type { Command } from "../lib/command.js";
import { usageError } from "../lib/failure.js";
import { warn, write } from "../lib/output.js";
import { addSsoConfigure } from "./configure.js";
import { addTest } from "./test.js";

export function addSsoCommands(program: Command): void {
  const sso = program.command("sso").description("write and try connectors for single sign-on");
  addSsoConfigure(sso);
  addTest(sso);
  program
    .command("saml")
    .description("print what a SAML provider needs")
    .command("export")
    .description("print the certificate that signs postern's SAML requests, or its metadata")
    .argument("[connector]", "without one, the certificate of all that have no signing_key_pair")
    .formats("pem", "metadata")
    .examples("postern saml export adfs > saml.cer", "postern saml export okta --format metadata")
    .apiAction(exportSaml);
}

async function exportSaml(
  api: ApiClient,
  connector: string | undefined,
  { format }: { format: "pem" | "metadata" },
): Promise<void> {
  const { cert, metadata } = await api.call("GET /v1/sso/saml/export", { connector });
  const missing = connector !== undefined && metadata === undefined;
  if (format === "pem") {
    if (missing) warn(`saml/${connector} does not exist yet; this is the cluster's certificate`);
    return write(cert);
  }
  if (metadata !== undefined) return write(`${metadata}\n`);
  throw missing
    ? new PosternError("not_found", `saml/${connector} does not exist`, "Create it first.")
    : usageError("metadata describes one connector", "Name it.");
}
