import { checked, described, object, optional, text, time, unenforced } from "../schema/fields.js";
import { declareKind } from "./envelope.js";

const target = object({
  user: optional(text(), "A user, also as an impersonator"),
  role: optional(text(), "Everyone who holds this role"),
  access_request: optional(text(), "The logins that have taken this request up"),
  mfa_device: optional(text(), "A device's ID, and the logins made with it"),
  server_id: optional(text(), "An agent's ID"),
  login: unenforced("locks on SSH logins"),
  device: unenforced("locks on trusted devices"),
  node: unenforced("locks on servers"),
  windows_desktop: unenforced("locks on desktops"),
});

export const lockKind = declareKind({
  kind: "lock",
  versions: ["v2"],
  summary: "Refuses new sessions and ends live ones.",
  example: { metadata: { name: "lost-laptop" }, spec: { target: { user: "alice" } } },
  spec: object({
    target: described(
      checked(target, ({ user, role, access_request, mfa_device, server_id }, report) => {
        if (![user, role, access_request, mfa_device, server_id].some(Boolean)) {
          report(
            [],
            "names nothing to lock",
            "Give a user, role, access_request, mfa_device or server_id.",
          );
        }
      }),
      "What is locked. Any one field that matches locks",
    ),
    message: optional(text(), "Shown to whoever is refused"),
    expires: optional(time(), "When the lock ends"),
    created_at: optional(time(), "Set by `postern lock`"),
    created_by: optional(text(), "Set by `postern lock`"),
  }),
});
