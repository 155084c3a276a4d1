import { DEFAULT_INSTALLER, type Installer } from "./installer.js";

/** The token stays in a file, so that it is on no command line. DESTDIR is for a trial in a folder. */
const script = `#!/bin/sh
set -eu
umask 022
unit=\${DESTDIR:-}/etc/systemd/system/postern-agent.service
config=\${DESTDIR:-}/etc/postern-agent.yaml
data=\${DESTDIR:-}/var/lib/postern-agent

if [ -e "$unit" ]; then
  echo "This machine has an agent already."
  exit 0
fi
if [ -n "\${POSTERN_PACKAGE:-}" ]; then
  npm install --global --omit=dev -- "$POSTERN_PACKAGE"
fi
if ! postern=$(command -v postern); then
  echo "postern is not installed. Put it in the machine's image, or set install.package." >&2
  exit 1
fi

id postern >/dev/null 2>&1 || useradd --system --home-dir "$data" --shell /usr/sbin/nologin postern
mkdir -p "$data.join" "$data"
chmod 700 "$data.join" "$data"
cp "$POSTERN_TOKEN_FILE" "$data.join/token"
chown -R postern "$data.join" "$data"

[ -e "$config" ] || cat >"$config" <<END
version: v3
db_service:
  resources:
    - labels: { azure-vm-id: "$POSTERN_MACHINE_ID" }
END

cat >"$unit" <<END
[Unit]
Description=postern agent
Wants=network-online.target
After=network-online.target

[Service]
User=postern
ExecStart=$postern start --roles db --proxy $POSTERN_PROXY --ca-pin $POSTERN_CA_PIN --name $POSTERN_AGENT_NAME --token-file $data.join/token --data-dir $data -c $config
Restart=on-failure
RestartSec=5
NoNewPrivileges=yes
ProtectSystem=full

[Install]
WantedBy=multi-user.target
END

systemctl daemon-reload
systemctl enable --now postern-agent.service
`;

export const defaultInstaller: Installer = {
  kind: "installer",
  version: "v1",
  metadata: { name: DEFAULT_INSTALLER, description: "Run an agent under systemd" },
  spec: { script },
};
