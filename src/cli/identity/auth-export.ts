import { X509Certificate } from "node:crypto";
import { Option, type Command } from "commander";
import { PosternError } from "../../common/errors.js";
import { writePrivateFile } from "../../common/private-files.js";
import type { AuthorityStatus } from "../../contract/certificates.js";
import { joinPem } from "../../pki/pem.js";
import { connectApi } from "../connect.js";
import { examples } from "../flags.js";
import { write } from "../output.js";
import { requireWritable } from "./output-files.js";

const TYPES = [
  "tls-host",
  "tls-user",
  "db",
  "db-client",
  "tls-user-der",
  "db-der",
  "db-client-der",
];

export function addAuthExport(auth: Command): void {
  auth
    .command("export")
    .description("print a CA's certificate; two while it is being rotated")
    .addOption(new Option("--type <type>", "which CA").choices(TYPES).makeOptionMandatory())
    .option("-o, --out <file>", "write to this file")
    .option("--overwrite", "replace the file without asking")
    .addHelpText("after", examples("postern auth export --type tls-host > postern-ca.pem"))
    .action(
      async (flags: { type: string; out?: string; overwrite?: boolean }, command: Command) => {
        const api = await connectApi(command);
        const type = flags.type.replace(/^tls-|-der$/g, "");
        const { certs } = await api.request<AuthorityStatus>("GET", `/v1/authorities/${type}`);
        const content = flags.type.endsWith("-der") ? derOf(certs) : joinPem(certs);
        if (flags.out === undefined) return write(content);
        await requireWritable([flags.out], flags.overwrite);
        await writePrivateFile(flags.out, content, 0o644);
      },
    );
}

function derOf([cert = "", second]: string[]): Buffer {
  if (second === undefined) return new X509Certificate(cert).raw;
  throw new PosternError(
    "conflict",
    "this CA is being rotated, and DER holds only one of its two certificates",
    "Export it in PEM, without -der.",
  );
}
