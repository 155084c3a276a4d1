import { setTimeout as sleep } from "node:timers/promises";
import { Option } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import { SECOND } from "../../common/duration.js";
import { codeOf, PosternError } from "../../common/errors.js";
import type { NewRequest, RequestSummary } from "../../contract/requests.js";
import type { Command } from "../lib/command.js";
import { connectAsPerson } from "../lib/connect.js";
import { commaList, lifetime } from "../lib/flags.js";
import { formatTime, note, printAs, type Format } from "../lib/output.js";
import { changeHeld, printRequest } from "./common.js";

interface RequestFlags extends Pick<NewRequest, "roles" | "reason" | "reviewers"> {
  maxDuration?: string;
  sessionTtl?: string;
  assumeStartTime?: string;
  nowait?: boolean;
}

export function addRequestCreate(request: Command): void {
  request
    .command("create")
    .alias("new")
    .description("request roles, wait for the answer, and take them up")
    .requiredOption("--roles <roles>", "the roles that you need", commaList)
    .option("--reason <text>", "why you need them")
    .option("--reviewers <names>", "whom you suggest as reviewers", commaList)
    .option("--max-duration <duration>", "for how long (default: what your roles allow)", lifetime)
    .addOption(
      new Option("--session-ttl <duration>", "the same as --max-duration")
        .argParser(lifetime)
        .conflicts("maxDuration"),
    )
    .option("--assume-start-time <time>", "when the access starts, in RFC 3339 (default: now)")
    .option("--nowait", "do not wait for the answer")
    .formats()
    .examples('postern request create --roles dba --reason "Checkout is down" --max-duration 1h')
    .action(async (flags: RequestFlags & { format: Format }, command: Command) => {
      const show = (created: RequestSummary): Promise<void> =>
        printAs(flags.format, created, () => printRequest(created));
      await requestRoles(flags, command, show);
    });
}

/** Makes the request and, unless told not to, waits for the answer and takes the roles up. */
export async function requestRoles(
  flags: RequestFlags,
  command: Command,
  show: (created: RequestSummary) => void | Promise<void>,
): Promise<void> {
  const api = await connectAsPerson(command);
  const { roles, reason, reviewers, assumeStartTime: assume_start_time } = flags;
  const max_duration = flags.maxDuration ?? flags.sessionTtl;
  const input = { roles, reason, reviewers, max_duration, assume_start_time };
  const created = await api.call("POST /v1/requests", input);
  await show(created);
  const takeUp = `postern login --request-id ${created.id}`;
  if (flags.nowait) {
    note(`Once it is approved, run: ${takeUp}`);
    return;
  }

  note(
    `Waiting for a review. If you stop waiting, the request stays, and you go on with: ${takeUp}`,
  );
  const { state, resolve_reason, expires, ...answer } = await answerTo(api, created.id);
  if (state !== "APPROVED") {
    const outcome = state === "DENIED" ? "was denied" : "expired with no answer";
    const message = `the request ${outcome}${resolve_reason ? `: ${resolve_reason}` : ""}`;
    throw new PosternError("access_denied", message, "You can make a new request.");
  }
  if (answer.assume_start_time !== undefined && Date.parse(answer.assume_start_time) > Date.now()) {
    note(`Approved. From ${formatTime(answer.assume_start_time)}, run: ${takeUp}`);
    return;
  }
  const isHeld = await changeHeld(command, (held) => [...held, created.id]);
  note(
    isHeld
      ? `Approved. You have ${answer.roles.join(", ")} until ${formatTime(expires)}.`
      : "Approved.",
  );
}

async function answerTo(api: ApiClient, id: string): Promise<RequestSummary> {
  while (true) {
    await sleep(SECOND);
    try {
      const request = await api.call("GET /v1/requests/:id", { id });
      if (request.state !== "PENDING") return request;
    } catch (error) {
      // The wait can be long, and the server may restart in it.
      if (codeOf(error) !== "unreachable" && codeOf(error) !== "shutting_down") throw error;
    }
  }
}
