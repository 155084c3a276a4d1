import { Option } from "commander";
import type { Resolution } from "../../contract/requests.js";
import type { Command } from "../lib/command.js";
import { connectAsPerson } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { commaList } from "../lib/flags.js";
import { print } from "../lib/output.js";
import { SAMPLE_ID } from "./common.js";

interface ReviewFlags {
  approve?: boolean;
  deny?: boolean;
  reason?: string;
}

export function addReview(parent: Command): void {
  parent
    .command("review <id>")
    .description("approve or deny someone's request")
    .addOption(new Option("--approve", "count towards its approval").conflicts("deny"))
    .option("--deny", "count towards its denial")
    .option("--reason <text>", "why")
    .examples(`postern ${parent.name()} review --approve ${SAMPLE_ID}`)
    .action(async (id: string, { approve, deny, reason }: ReviewFlags, command: Command) => {
      if (!approve && !deny) {
        throw usageError("the review has no verdict", "Give --approve or --deny.");
      }
      const api = await connectAsPerson(command);
      const review = { id, state: approve ? "APPROVED" : "DENIED", reason } as const;
      const { state } = await api.call("POST /v1/requests/:id/reviews", review);
      print(
        `Your review is recorded. The request is ${state}${state === "PENDING" ? ": it needs more reviews" : ""}.`,
      );
    });
}

export function addResolutions(requests: Command): void {
  const add = (name: string, state: Resolution["state"], description: string): Command =>
    requests
      .command(`${name} <id>`)
      .description(description)
      .option("--reason <text>", "why")
      .examples(`postern requests ${name} ${SAMPLE_ID}`)
      .apiAction(async (api, id: string, { reason, roles }: Omit<Resolution, "state">) => {
        await api.call("POST /v1/requests/:id/resolution", { id, state, reason, roles });
        print(`Request ${id} is ${state}.`);
      });

  add("approve", "APPROVED", "approve a request by an override, whatever its thresholds").option(
    "--roles <roles>",
    "grant only these of its roles",
    commaList,
  );
  add("deny", "DENIED", "deny a request by an override; if it was approved, its sessions end");
}
