import type { Static } from "@sinclair/typebox";
import { checked, object, optional, text, time, unenforced } from "../schema/fields.js";
import { resourceSchema } from "./envelope.js";

const target = object({
  user: optional(text()),
  role: optional(text()),
  access_request: optional(text()),
  mfa_device: optional(text()),
  server_id: optional(text()),
  login: unenforced("locks on SSH logins"),
  device: unenforced("locks on trusted devices"),
  node: unenforced("locks on servers"),
  windows_desktop: unenforced("locks on desktops"),
});

export const lockSchema = resourceSchema(
  "lock",
  ["v2"],
  object({
    target: checked(target, ({ user, role, access_request, mfa_device, server_id }, report) => {
      if (![user, role, access_request, mfa_device, server_id].some(Boolean)) {
        report(
          [],
          "names nothing to lock",
          "Give a user, role, access_request, mfa_device or server_id.",
        );
      }
    }),
    message: optional(text()),
    expires: optional(time()),
    created_at: optional(time()),
    created_by: optional(text()),
  }),
);

export type Lock = Static<typeof lockSchema>;
