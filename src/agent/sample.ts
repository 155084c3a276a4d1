/** A config file to start an agent's from. */
export function sampleAgentConfig(dataDir: string | undefined): string {
  return `version: v3
postern:
  ${dataDir === undefined ? "# data_dir: /var/lib/postern-agent" : `data_dir: ${JSON.stringify(dataDir)}`}
  # For how long open sessions go on after SIGTERM.
  shutdown_timeout: 20s
db_service:
  # The databases that this agent registers and serves.
  databases:
    - name: orders
      protocol: postgres
      uri: orders.internal.example.com:5432
      static_labels: { env: dev }
  # It can also serve the db resources that have certain labels.
  # resources:
  #   - labels: { site: warehouse }
# To follow the cluster's version, pin the key that signs your releases.
# update:
#   trusted_keys: [release-keys.pem]
#   maintenance_window: { start: "02:00", end: "04:00", time_zone: UTC }
`;
}
