import { Option, type Command } from "commander";
import { PosternError } from "../../common/errors.js";
import type { RequestSummary, Resolution, Review } from "../../contract/requests.js";
import { connectApi, connectAsPerson } from "../connect.js";
import { commaList, examples } from "../flags.js";
import { print } from "../output.js";
import { pathOf, SAMPLE_ID } from "./common.js";

export function addReview(parent: Command): void {
  parent
    .command("review <id>")
    .description("approve or deny someone's request")
    .addOption(new Option("--approve", "count towards its approval").conflicts("deny"))
    .option("--deny", "count towards its denial")
    .option("--reason <text>", "why")
    .addHelpText("after", examples(`postern ${parent.name()} review --approve ${SAMPLE_ID}`))
    .action(
      async (
        id: string,
        flags: { approve?: boolean; deny?: boolean; reason?: string },
        command: Command,
      ) => {
        if (!flags.approve && !flags.deny) {
          throw new PosternError("usage", "the review has no verdict", "Give --approve or --deny.");
        }
        const body: Review = { state: flags.approve ? "APPROVED" : "DENIED", reason: flags.reason };
        const api = await connectAsPerson(command);
        const { state } = await api.request<RequestSummary>("POST", `${pathOf(id)}/reviews`, {
          body,
        });
        print(
          `Your review is recorded. The request is ${state}${state === "PENDING" ? ": it needs more reviews" : ""}.`,
        );
      },
    );
}

export function addResolutions(requests: Command): void {
  const add = (name: string, state: Resolution["state"], description: string): Command =>
    requests
      .command(`${name} <id>`)
      .description(description)
      .option("--reason <text>", "why")
      .addHelpText("after", examples(`postern requests ${name} ${SAMPLE_ID}`))
      .action(
        async (id: string, { reason, roles }: Omit<Resolution, "state">, command: Command) => {
          const body: Resolution = { state, reason, roles };
          await (await connectApi(command)).request("POST", `${pathOf(id)}/resolution`, { body });
          print(`Request ${id} is ${state}.`);
        },
      );

  add("approve", "APPROVED", "approve a request, whatever its thresholds").option(
    "--roles <roles>",
    "grant only these of its roles",
    commaList,
  );
  add("deny", "DENIED", "deny a request; if it was approved, its sessions end");
}
