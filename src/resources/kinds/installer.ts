import type { Static } from "@sinclair/typebox";
import { checked, described, object, text } from "../schema/fields.js";
import { declareKind } from "./envelope.js";

export const DEFAULT_INSTALLER = "installer";

const script = checked(text({ maxLength: 256 * 1024 }), (value, report) => {
  if (value.trim() === "" || value.includes("\0")) {
    report([], "is not a script", 'Write "script: |" and paste the script below it, indented.');
  }
});

export const installerKind = declareKind({
  kind: "installer",
  versions: ["v1"],
  summary: "The script that puts an agent on a virtual machine that discovery found.",
  example: { metadata: { name: "ours" }, spec: { script: "#!/bin/sh\n/opt/shop/install-agent\n" } },
  spec: object({
    script: described(script, "Runs as root. Anyone can fetch it, so put no secret in it"),
  }),
});

export type Installer = Static<typeof installerKind.schema>;
