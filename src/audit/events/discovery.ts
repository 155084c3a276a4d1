import { Type } from "@sinclair/typebox";
import { actor, eventType, optional, status, text } from "./keys.js";

const enrolment = {
  ...actor,
  vm_id: text,
  vm_name: text,
  resource_id: text,
  subscription_id: text,
  resource_group: text,
  region: text,
  script_name: text,
  token_name: text,
};

export const DISCOVERY_EVENTS = {
  "discovery.poll": eventType(
    ["PDS01I", "PDS01W"],
    "A listing at a cloud provider began to fail, or works again",
    { ...actor, ...status, provider: text, listing: text },
  ),
  "installer.send": eventType("PDS02I", "An installer is about to be sent to a machine", enrolment),
  "installer.result": eventType(["PDS03I", "PDS03W"], "What became of it", {
    ...enrolment,
    ...status,
    delivery: Type.Union([
      Type.Literal("finished"),
      Type.Literal("not_sent"),
      Type.Literal("unknown"),
    ]),
    exit_code: optional(Type.Integer()),
    stdout: optional(text),
    stderr: optional(text),
  }),
};
