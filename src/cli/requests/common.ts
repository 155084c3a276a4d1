import { holdRequests } from "../../client/login.js";
import { Profile } from "../../client/profile.js";
import type { RequestSummary, Verdict } from "../../contract/requests.js";
import type { Command } from "../lib/command.js";
import { connectAsPerson, connectionFlags } from "../lib/connect.js";
import { formatTime, note, printFields } from "../lib/output.js";

export const SAMPLE_ID = "5d2c41e0-7b1a-4f6e-8c3d-9a0b6e4f2d18";

export function printRequest(request: RequestSummary): void {
  const { assume_start_time: start } = request;
  printFields([
    ["Request ID", request.id],
    ["User", request.user],
    ["Roles", request.roles.join(", ")],
    ["Reason", request.reason],
    ["Reviewers", request.suggested_reviewers.join(", ")],
    ...request.thresholds.map(
      ({ name, approve, deny }) =>
        ["Threshold", `${approve} to approve, ${deny} to deny${name ? ` (${name})` : ""}`] as const,
    ),
    ["Created", formatTime(request.created)],
    ["Access starts", start && formatTime(start)],
    ["Access ends", formatTime(request.expires)],
    ...request.reviews.map((review) => ["Review", inWords(review)] as const),
    ...(request.overrides ?? []).map((override) => ["Override", inWords(override)] as const),
    ["Status", request.state],
    ["Resolution", request.resolve_reason],
  ]);
}

function inWords({ author, state, reason }: Verdict): string {
  return `${state} by ${author}${reason ? `: ${reason}` : ""}`;
}

/** Changes which requests the login holds. It gives false under `--identity`, which has no login. */
export async function changeHeld(
  command: Command,
  change: (held: readonly string[]) => string[],
): Promise<boolean> {
  const { identity, proxy } = connectionFlags(command);
  const profile = identity === undefined ? await Profile.select(proxy) : undefined;
  if (profile === undefined) return false;
  // The server's word, since the stored list still names requests that have ended.
  const { access_requests } = await (await connectAsPerson(command)).call("GET /v1/whoami");
  for (const warning of await holdRequests(profile, change(access_requests))) note(warning);
  return true;
}
