// Only declares these commands. What they do is loaded when one runs.
import type { Command } from "../lib/command.js";
import type { Format } from "../lib/output.js";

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
