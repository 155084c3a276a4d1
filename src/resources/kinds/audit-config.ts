import type { Static } from "@sinclair/typebox";
import { settingSchema } from "../envelope.js";
import { choice, flag, object } from "../fields.js";

export const auditConfigSchema = settingSchema(
  "audit_config",
  "v2",
  object({
    sync: choice(["interval", "always"], { default: "interval" }),
    protocol_events: flag({ default: false }),
  }),
);

export type AuditConfig = Static<typeof auditConfigSchema>;
