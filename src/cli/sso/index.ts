import type { Command } from "commander";
import { addConfigure } from "./configure.js";
import { addSamlExport } from "./saml-export.js";
import { addTest } from "./test.js";

export function registerSsoCommands(program: Command): void {
  const sso = program.command("sso").description("write and try connectors for single sign-on");
  addConfigure(sso);
  addTest(sso);
  addSamlExport(program.command("saml").description("print what a SAML provider needs"));
}
