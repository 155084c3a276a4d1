import type { Command } from "../lib/command.js";
import { usageError } from "../lib/failure.js";
import { commaList } from "../lib/flags.js";
import { printRequest } from "./common.js";
import { requestRoles } from "./create.js";

interface Flags {
  requestRoles?: string[];
  requestReason?: string;
  requestReviewers?: string[];
  requestNowait?: boolean;
}

/** Lets `login` go on to `request create`. */
export function addRequestFlags(login: Command): void {
  login
    .option("--request-roles <roles>", "then request these roles, and wait for them", commaList)
    .option("--request-reason <text>", "why you need them")
    .option("--request-reviewers <names>", "whom you suggest as reviewers", commaList)
    .option("--request-nowait", "do not wait for the answer")
    .hook("preAction", () => {
      const { requestRoles: roles, ...flags } = login.opts<Flags>();
      if (roles || !(flags.requestReason ?? flags.requestReviewers ?? flags.requestNowait)) return;
      throw usageError("the request has no roles", "Give --request-roles.");
    })
    .hook("postAction", async () => {
      const flags = login.opts<Flags>();
      if (flags.requestRoles === undefined) return;
      const wish = {
        roles: flags.requestRoles,
        reason: flags.requestReason,
        reviewers: flags.requestReviewers,
        nowait: flags.requestNowait,
      };
      await requestRoles(wish, login, printRequest);
    });
}
