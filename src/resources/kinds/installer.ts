import type { Static } from "@sinclair/typebox";
import { checked, object, text } from "../schema/fields.js";
import { resourceSchema } from "./envelope.js";

export const DEFAULT_INSTALLER = "installer";

const script = checked(text({ maxLength: 256 * 1024 }), (value, report) => {
  if (value.trim() === "" || value.includes("\0")) {
    report([], "is not a script", 'Write "script: |" and paste the script below it, indented.');
  }
});

export const installerSchema = resourceSchema("installer", ["v1"], object({ script }));

export type Installer = Static<typeof installerSchema>;
