import { InvalidArgumentError, Option } from "commander";
import type { Command } from "../lib/command.js";
import { commaList, refusingSecret } from "../lib/flags.js";
import type { ConfigureFlags, MappingFlag } from "./connector-file.js";
import { OIDC_PRESETS, PRESET_ALIASES, SAML_PRESETS, type Preset } from "./presets.js";

const WAYS_TO_GIVE_SECRET =
  "Give it with --secret-file FILE (- is standard input), or leave both out and type it at the prompt.";

export function addSsoConfigure(sso: Command): void {
  const configure = sso.command("configure").description("print a connector, for test and create");

  addClientFlags(addKind(configure, "oidc", "--claims-to-roles <claim,value,roles>", OIDC_PRESETS))
    .option("--issuer-url <url>", "the provider's issuer")
    .option("--scope <scopes>", "to ask for beside openid and email", commaList)
    .option("--username-claim <claim>", "the claim that names the user (default: email)")
    .option("--prompt <prompt>", "such as select_account or login")
    .option("--acr <values>", "the strengths of login to accept, separated by spaces")
    .option("--google-acc <file>", "the JSON key of a service account that reads Google's groups")
    .option("--google-admin <email>", "the administrator that it acts for")
    .examples(
      "postern sso configure oidc --preset okta --issuer-url https://example.okta.com --id 0oa1b2 --secret-file secret.txt -r groups,dba,access > okta.yaml",
    );

  addKind(configure, "saml", "--attributes-to-roles <name,value,roles>", SAML_PRESETS)
    .option("-e, --entity-descriptor <file|url>", "the provider's metadata")
    .option("--acs <url>", "where the provider posts its answer; by default at the public address")
    .option("--audience <name>", "what assertions must be for (default: the acs)")
    .option("--service-provider-issuer <name>", "postern's entity ID (default: the acs)")
    .option("--issuer <name>", "the provider's entity ID, in place of metadata")
    .option("--sso <url>", "the provider's login address, in place of metadata")
    .option("--cert-file <file>", "the provider's certificate, in place of metadata")
    .option("--single-logout-url <url>", "log people out of the provider too")
    .option("--allow-idp-initiated", "accept logins that begin at the provider")
    .examples(
      "postern sso configure saml --preset okta -e metadata.xml -r groups,dba,access > okta.yaml",
    );

  addClientFlags(addKind(configure, "github", "--teams-to-roles <org,team,roles>"))
    .option("--endpoint-url <url>", "for GitHub Enterprise")
    .option("--api-endpoint-url <url>", "its API, if that is not in the usual place")
    .examples(
      "postern sso configure github --id Iv1.abc --secret-file secret.txt -r example,dba,access > github.yaml",
    );
}

function addKind(
  configure: Command,
  kind: "oidc" | "saml" | "github",
  mappingFlag: string,
  presets?: Readonly<Record<string, Preset>>,
): Command {
  const mappings = new Option(`-r, ${mappingFlag}`, "who gets which roles; may be repeated")
    .argParser(readMapping)
    .makeOptionMandatory();
  const command = configure
    .command(kind)
    .description(`print a connector of kind ${kind}`)
    .option("-n, --name <name>", "the connector's name, for login --auth")
    .option("--display <text>", "the name on its login button")
    .addOption(mappings)
    .action(async (flags: ConfigureFlags) => {
      const { printConnector } = await import("./connector-file.js");
      const mapped = command.getOptionValue(mappings.attributeName()) as MappingFlag[];
      await printConnector(kind, flags, mapped, presets?.[flags.preset ?? ""], command);
    });
  if (presets === undefined) return command;
  const names = Object.keys(presets);
  return command.option("-p, --preset <provider>", names.join(", "), (text) => {
    const word = text.toLowerCase();
    const name = names.find((each) => each === word || each === PRESET_ALIASES[word]);
    if (name === undefined) throw new InvalidArgumentError(`Use one of: ${names.join(", ")}.`);
    return name;
  });
}

function addClientFlags(command: Command): Command {
  return command
    .requiredOption("--id <client-id>", "the client ID that the provider gave postern")
    .option(
      "--secret-file <file>",
      "holds the client secret; - is stdin. By default it is asked for",
    )
    .addOption(refusingSecret("--secret", "", WAYS_TO_GIVE_SECRET).hideHelp())
    .option("--redirect-url <url>", "where the provider answers; by default at the public address");
}

/** A part that holds a comma, as a group's distinguished name does, goes in double quotes. */
function readMapping(text: string, earlier: MappingFlag[] = []): MappingFlag[] {
  const parts = [...`${text},`.matchAll(/\s*(?:"((?:[^"]|"")*)"\s*|([^,]*)),/gy)].map(
    ([, quoted, bare = ""]) => quoted?.replaceAll('""', '"') ?? bare.trim(),
  );
  const [key, value, ...roles] = parts;
  if (key && value && roles.length > 0 && !roles.includes("")) {
    return [...earlier, { key, value, roles }];
  }
  throw new InvalidArgumentError("Give three or more parts, like groups,dba,access,auditor.");
}
