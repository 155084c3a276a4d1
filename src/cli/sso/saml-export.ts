import type { Command } from "commander";
import { PosternError } from "../../common/errors.js";
import type { SamlExport } from "../../contract/sso.js";
import { examples, formatOption } from "../flags.js";
import { warn, write } from "../output.js";

export function addSamlExport(saml: Command): void {
  saml
    .command("export")
    .description("print the certificate that signs postern's SAML requests, or its metadata")
    .argument("[connector]", "without one, the certificate of all that have no signing_key_pair")
    .addOption(formatOption(["pem", "metadata"]))
    .addHelpText(
      "after",
      examples("postern saml export adfs > saml.cer", "postern saml export okta --format metadata"),
    )
    .action(exportSaml);
}

async function exportSaml(
  connector: string | undefined,
  { format }: { format: "pem" | "metadata" },
  command: Command,
): Promise<void> {
  const { connectApi } = await import("../connect.js");
  const api = await connectApi(command);
  const { cert, metadata } = await api.request<SamlExport>("GET", "/v1/sso/saml/export", {
    query: { connector },
  });
  const missing = connector !== undefined && metadata === undefined;
  if (format === "pem") {
    if (missing) warn(`saml/${connector} does not exist yet; this is the cluster's certificate`);
    return write(cert);
  }
  if (metadata !== undefined) return write(`${metadata}\n`);
  throw missing
    ? new PosternError("not_found", `saml/${connector} does not exist`, "Create it first.")
    : new PosternError("usage", "metadata describes one connector", "Name it.");
}
