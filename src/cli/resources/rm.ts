import type { Command } from "commander";
import type { ChangeOutcome } from "../../contract/resources.js";
import { examples, formatOption, type Format } from "../flags.js";
import { printOutcome } from "./outcome.js";
import { pathOfOne, USAGE_HINT } from "./reference.js";

export function registerRm(program: Command): void {
  program
    .command("rm")
    .showHelpAfterError(USAGE_HINT)
    .description("remove a resource, or reset a setting or a preset role")
    .argument("<resource>", "KIND/NAME, or the kind of a setting")
    .option("--dry-run", "change nothing; show who would gain or lose access")
    .addOption(formatOption(["text", "json"]))
    .addHelpText("after", examples("postern rm role/dev", "postern rm cluster_networking_config"))
    .action(
      async (
        reference: string,
        options: { dryRun?: boolean; format: Format },
        command: Command,
      ) => {
        const { connectApi } = await import("../connect.js");
        const api = await connectApi(command);
        const path = await pathOfOne(api, reference);
        const outcome = await api.request<ChangeOutcome>("DELETE", path, {
          query: { dry_run: options.dryRun },
        });
        await printOutcome(outcome, options.format);
      },
    );
}
