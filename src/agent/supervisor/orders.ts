// What the installed agent and a release that it started say to each other. Their versions differ,
// so this can only be added to, and both pass over what they do not know.
import type { Failure } from "../../contract/agent-link.js";
import type { AgentOptions } from "../agent.js";

/** Set for a release, which then runs `start --roles db` as its supervisor tells it. */
export const SUPERVISED = "POSTERN_SUPERVISED";

export type SupervisorOrder =
  | { type: "start"; options: AgentOptions; logLevel: string }
  | { type: "stop"; graceMs: number }
  | { type: "reload" }
  | { type: "announce" };

export type RunnerNews = { type: "ready" } | { type: "dismissed"; error: Failure };
