// The script that a machine is sent. It fetches the installer from the proxy, and runs it.
import { shellWord } from "../../common/shell-word.js";
import { joinPem } from "../../pki/pem.js";
import type { FoundMachine, ScriptResult } from "../listing.js";

/** Run Command reports success whatever a script's exit status, so the script prints that. */
const STATUS_MARK = "postern-installer-status:";
const MAX_OUTPUT = 4096;

export interface Invitation {
  readonly proxy: string;
  readonly hostAuthorities: readonly string[];
  readonly caPin: string;
  readonly token: string;
}

export function bootstrapScript(machine: FoundMachine, invitation: Invitation): string {
  const { proxy, hostAuthorities, caPin, token } = invitation;
  const url = `https://${proxy}/v1/webapi/scripts/${encodeURIComponent(machine.install.script_name)}`;
  const variables = {
    POSTERN_PROXY: proxy,
    POSTERN_CA_PIN: caPin,
    POSTERN_AGENT_NAME: plain(`${machine.name}-${machine.id.slice(0, 8)}`),
    POSTERN_MACHINE_ID: plain(machine.id),
    POSTERN_SUBSCRIPTION: machine.subscription,
    POSTERN_RESOURCE_GROUP: machine.resourceGroup,
    POSTERN_REGION: machine.region,
    POSTERN_PACKAGE: machine.install.package ?? "",
  };
  const exports = Object.entries(variables).map(([key, value]) => `${key}=${shellWord(value)}`);
  // The folder is made in the working directory, since /tmp is often mounted noexec.
  return `#!/bin/sh
(
set -eu
folder=$(mktemp -d "$PWD/postern.XXXXXX")
trap 'rm -rf "$folder"' EXIT
export ${exports.join(" ")}
export POSTERN_TOKEN_FILE="$folder/token" POSTERN_CA_FILE="$folder/ca.pem"
(umask 077; cat >"$POSTERN_TOKEN_FILE") <<'END'
${token}
END
cat >"$POSTERN_CA_FILE" <<'END'
${joinPem(hostAuthorities)}END
fetch() { curl -gfsS --retry 5 --max-time 60 -o "$folder/installer" "$@" ${shellWord(url)}; }
# The proxy shows its host certificate, or else one that the machine's own CAs vouch for.
fetch --cacert "$POSTERN_CA_FILE" || fetch
chmod 700 "$folder/installer"
"$folder/installer"
)
printf '\\n${STATUS_MARK} %s\\n' "$?"
`;
}

function plain(text: string): string {
  return text.replace(/[^\w.-]/g, "-").replace(/^-/, "_");
}

/** For the audit log. A script that traces itself would show the token. */
export function readResult(
  { stdout, stderr }: ScriptResult,
  token: string,
): ScriptResult & { exit_code: number | undefined } {
  const mark = new RegExp(`^${STATUS_MARK} (\\d{1,3})\\s*(?![^])`, "m");
  const status = mark.exec(stdout)?.[1];
  const shown = (text: string): string =>
    text.replaceAll(token, "<redacted>").trim().slice(-MAX_OUTPUT);
  return {
    exit_code: status === undefined ? undefined : Number(status),
    stdout: shown(stdout.replace(mark, "")),
    stderr: shown(stderr),
  };
}
