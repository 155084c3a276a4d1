import { X509Certificate } from "node:crypto";
import { Option } from "commander";
import { PosternError } from "../../common/errors.js";
import { writePrivateFile } from "../../common/private-files.js";
import type { AuthorityType } from "../../contract/certificates.js";
import { joinPem } from "../../pki/pem.js";
import type { Command } from "../lib/command.js";
import { requireWritable } from "../lib/output-files.js";
import { write } from "../lib/output.js";
import { addAuthRotate } from "./auth-rotate.js";
import { addAuthSign } from "./auth-sign.js";

const TYPES = [
  "tls-host",
  "tls-user",
  "db",
  "db-client",
  "tls-user-der",
  "db-der",
  "db-client-der",
];

export function addAuthCommands(program: Command): void {
  const auth = program
    .command("auth")
    .description("sign certificates, and export or rotate the CAs");
  addAuthSign(auth);
  addAuthExport(auth);
  addAuthRotate(auth);
}

function addAuthExport(auth: Command): void {
  auth
    .command("export")
    .description("print a CA's certificate; two while it is being rotated")
    .addOption(new Option("--type <type>", "which CA").choices(TYPES).makeOptionMandatory())
    .option("-o, --out <file>", "write to this file")
    .option("--overwrite", "replace the file without asking")
    .examples("postern auth export --type tls-host > postern-ca.pem")
    .apiAction(async (api, flags: { type: string; out?: string; overwrite?: boolean }) => {
      const type = flags.type.replace(/^tls-|-der$/g, "") as AuthorityType;
      const { certs } = await api.call("GET /v1/authorities/:type", { type });
      const content = flags.type.endsWith("-der") ? derOf(certs) : joinPem(certs);
      if (flags.out === undefined) return write(content);
      await requireWritable([flags.out], flags.overwrite);
      await writePrivateFile(flags.out, content, 0o644);
    });
}

function derOf([cert = "", second]: string[]): Buffer {
  if (second === undefined) return new X509Certificate(cert).raw;
  throw new PosternError(
    "conflict",
    "this CA is being rotated, and DER holds only one of its two certificates",
    "Export it in PEM, without -der.",
  );
}
