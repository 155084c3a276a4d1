import type { ApiClient } from "../../client/api-client.js";
import type { RequestSummary } from "../../contract/requests.js";
import type { Command } from "../lib/command.js";
import { formatTime, note, printAs, printTable, type Format } from "../lib/output.js";
import { printRequest, SAMPLE_ID } from "./common.js";

type Connect = (command: Command) => Promise<ApiClient>;
type Flags = Partial<Record<"reviewable" | "suggested" | "myRequests", boolean>> & {
  format: Format;
};

const HEAD = ["ID", "User", "Roles", "Created", "Access ends", "Status", "Reason"];

export function addList(parent: Command, connect: Connect): void {
  parent
    .command("ls")
    .description("list the requests that you may see, the newest first")
    .option("--reviewable", "only those that you can review now")
    .option("--suggested", "only those that suggest you as a reviewer")
    .option("--my-requests", "only your own")
    .formats()
    .examples(`postern ${parent.name()} ls`)
    .action(async (flags: Flags, command: Command) => {
      const api = await connect(command);
      const [list, { user: me }] = await Promise.all([
        api.call("GET /v1/requests"),
        api.call("GET /v1/whoami"),
      ]);
      const requests = list.requests.filter(
        ({ user, own = user === me, reviewable, suggested_reviewers }) =>
          (!flags.reviewable || reviewable) &&
          (!flags.suggested || suggested_reviewers.includes(me)) &&
          (!flags.myRequests || own),
      );
      await printAs(flags.format, requests, async () => {
        await printTable(HEAD, requests.map(rowOf));
        if (list.requestable_roles.length > 0)
          note(`You can request: ${list.requestable_roles.join(", ")}`);
      });
    });
}

function rowOf(request: RequestSummary): string[] {
  const { id, user, roles, created, expires, state, reason = "" } = request;
  return [id, user, roles.join(","), formatTime(created), formatTime(expires), state, reason];
}

export function addShow(parent: Command, name: string, connect: Connect): void {
  parent
    .command(`${name} <id>`)
    .description("show a request and its reviews")
    .formats()
    .examples(`postern ${parent.name()} ${name} ${SAMPLE_ID}`)
    .action(async (id: string, { format }: { format: Format }, command: Command) => {
      const request = await (await connect(command)).call("GET /v1/requests/:id", { id });
      await printAs(format, request, () => printRequest(request));
    });
}
