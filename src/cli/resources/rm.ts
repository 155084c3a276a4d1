import type { Command } from "../lib/command.js";
import type { Format } from "../lib/output.js";
import { printOutcome } from "./outcome.js";
import { oneResource, USAGE_HINT } from "./reference.js";

export function addRm(program: Command): void {
  program
    .command("rm")
    .showHelpAfterError(USAGE_HINT)
    .description("remove a resource, or reset a setting or a preset role")
    .argument("<resource>", "KIND/NAME, or the kind of a setting")
    .option("--dry-run", "change nothing; show who would gain or lose access")
    .formats("text", "json")
    .examples("postern rm role/dev", "postern rm cluster_networking_config")
    .apiAction(async (api, reference: string, flags: { dryRun?: boolean; format: Format }) => {
      const input = { ...(await oneResource(api, reference)), dry_run: flags.dryRun };
      await printOutcome(await api.call("DELETE /v1/resources/:kind/:name", input), flags.format);
    });
}
