// Only declares the commands. What they do is loaded when one runs.
import type { Command } from "commander";
import { onlyConnectionFlags } from "../connection-flags.js";
import { examples, formatOption, type Format } from "../flags.js";
import type { Audience, TargetFlags } from "./autoupdate.js";

interface Listing {
  format: Format;
}

export function registerUpdateCommand(program: Command): void {
  const update = onlyConnectionFlags(program.command("update"))
    .description("change to the cluster's version of postern")
    .option("--proxy <host:port>", "by default that of the last login (env: POSTERN_PROXY)")
    .option("--check", "only say whether there is an update")
    .addOption(formatOption())
    .action(async (flags: Listing, command: Command) =>
      (await import("./follow.js")).update(flags, command),
    );
  update
    .command("trust <file>")
    .description("pin a public key, whose releases this client will then run")
    .addHelpText("after", examples("postern update trust release-keys.pem"))
    .action(async (file: string) => (await import("./trust.js")).trust(file));
  update
    .command("untrust <fingerprint>")
    .description("stop trusting a key, and the releases that it signed")
    .addHelpText("after", examples("postern update untrust sha256:FINGERPRINT"))
    .action(async (fingerprint: string) => (await import("./trust.js")).untrust(fingerprint));
  update
    .command("keys")
    .description("list the trusted keys")
    .addOption(formatOption())
    .addHelpText("after", examples("postern update keys"))
    .action(async ({ format }: Listing) => (await import("./trust.js")).listKeys(format));
  update.addHelpText(
    "after",
    examples("postern update", "postern update --check", "postern update trust release-keys.pem"),
  );
}

export function registerReleaseCommands(program: Command): void {
  addReleases(
    program.command("releases").description("manage the releases that the cluster serves"),
  );
  const autoupdate = program
    .command("autoupdate")
    .description("keep clients and agents up to date");
  addAudience(
    autoupdate.command("client-tools").description("updates of clients, at login"),
    "tools",
  );
  addAudience(autoupdate.command("agents").description("updates of agents"), "agents");
}

function addReleases(releases: Command): void {
  releases
    .command("add <file>")
    .description("add what `npm run release` built; FILE.sig must lie beside it")
    .addHelpText("after", examples("postern releases add release/postern-1.2.0.mjs"))
    .action(async (file: string, _: unknown, command: Command) =>
      (await import("./releases.js")).add(file, command),
    );
  releases
    .command("ls")
    .description("list the releases, newest first")
    .addOption(formatOption())
    .addHelpText("after", examples("postern releases ls"))
    .action(async ({ format }: Listing, command: Command) =>
      (await import("./releases.js")).list(format, command),
    );
  releases
    .command("rm")
    .description("remove a release")
    .argument("<version>", "X.Y.Z")
    .addHelpText("after", examples("postern releases rm 1.1.0"))
    .action(async (name: string, _: unknown, command: Command) =>
      (await import("./releases.js")).remove(name, command),
    );
}

function addAudience(group: Command, audience: Audience): void {
  const prefix = `postern autoupdate ${group.name()}`;
  for (const verb of ["enable", "disable"] as const) {
    group
      .command(verb)
      .description(`${verb} automatic updates`)
      .addHelpText("after", examples(`${prefix} ${verb}`))
      .action(async (_: unknown, command: Command) =>
        (await import("./autoupdate.js")).setMode(audience, `${verb}d`, command),
      );
  }
  const target = group
    .command("target")
    .description("set the version to run")
    .argument("[version]", "X.Y.Z")
    .option("--clear", "remove the target; the default is the server's version")
    .addHelpText("after", examples(`${prefix} target 1.2.0`, `${prefix} target --clear`))
    .action(async (name: string | undefined, flags: TargetFlags, command: Command) =>
      (await import("./autoupdate.js")).setTarget(name, flags, command),
    );
  if (audience === "agents") {
    target
      .option("--channel <name>", "the channel that it is for", "stable")
      .option("--force", "also for agents that run a newer version");
  }
  group
    .command("status")
    .description("show the mode and the target; needs no login")
    .option("--ca-file <file>", "the CA of a proxy that you have never logged in to")
    .addOption(formatOption())
    .addHelpText("after", examples(`${prefix} status --format json`))
    .action(async (flags: Listing, command: Command) =>
      (await import("./autoupdate.js")).status(audience, flags, command),
    );
}
