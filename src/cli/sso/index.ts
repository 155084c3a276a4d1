import type { Command } from "../lib/command.js";
import { addSsoConfigure } from "./configure.js";
import { addSamlExport } from "./saml-export.js";
import { addTest } from "./test.js";

export function addSsoCommands(program: Command): void {
  const sso = program.command("sso").description("write and try connectors for single sign-on");
  addSsoConfigure(sso);
  addTest(sso);
  addSamlExport(program.command("saml").description("print what a SAML provider needs"));
}
