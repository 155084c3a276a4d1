// Only declares these commands. What they do is loaded when one runs.
import type { Command } from "../lib/command.js";
import type { Format } from "../lib/flags.js";
import type { Audience, TargetFlags } from "./autoupdate.js";
import { addReleases } from "./releases.js";

export function addUpdateCommand(program: Command): void {
  const update = program
    .command("update")
    .onlyConnectionFlags()
    .description("change to the cluster's version of postern")
    .option("--proxy <host:port>", "by default that of the last login (env: POSTERN_PROXY)")
    .option("--check", "only say whether there is an update")
    .formats()
    .action(async (flags: { format: Format }, command: Command) =>
      (await import("./follow.js")).update(flags, command),
    );
  update
    .command("trust <file>")
    .description("pin a public key, whose releases this client will then run")
    .examples("postern update trust release-keys.pem")
    .action(async (file: string) => (await import("./trust.js")).trust(file));
  update
    .command("untrust <fingerprint>")
    .description("stop trusting a key, and the releases that it signed")
    .examples("postern update untrust sha256:FINGERPRINT")
    .action(async (fingerprint: string) => (await import("./trust.js")).untrust(fingerprint));
  update
    .command("keys")
    .description("list the trusted keys")
    .formats()
    .examples("postern update keys")
    .action(async ({ format }: { format: Format }) =>
      (await import("./trust.js")).listKeys(format),
    );
  update.examples(
    "postern update",
    "postern update --check",
    "postern update trust release-keys.pem",
  );
}

export function addReleaseCommands(program: Command): void {
  addReleases(program);
  const autoupdate = program
    .command("autoupdate")
    .description("keep clients and agents up to date");
  addAudience(
    autoupdate.command("client-tools").description("updates of clients, at login"),
    "tools",
  );
  addAudience(autoupdate.command("agents").description("updates of agents"), "agents");
}

function addAudience(group: Command, audience: Audience): void {
  const prefix = `postern autoupdate ${group.name()}`;
  for (const verb of ["enable", "disable"] as const) {
    group
      .command(verb)
      .description(`${verb} automatic updates`)
      .examples(`${prefix} ${verb}`)
      .action(async (_: unknown, command: Command) =>
        (await import("./autoupdate.js")).setMode(audience, `${verb}d`, command),
      );
  }
  const target = group
    .command("target")
    .description("set the version to run")
    .argument("[version]", "X.Y.Z")
    .option("--clear", "remove the target; the default is the server's version")
    .examples(`${prefix} target 1.2.0`, `${prefix} target --clear`)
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
    .formats()
    .examples(`${prefix} status --format json`)
    .action(async (flags: { format: Format }, command: Command) =>
      (await import("./autoupdate.js")).status(audience, flags, command),
    );
}
