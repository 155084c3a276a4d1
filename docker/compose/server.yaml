version: v3
postern:
  storage:
    type: postgresql
    conn_string: postgresql://postern@state:5432/postern
    password_file: /run/postern/secrets/state-password
    encryption_key_file: /run/postern/secrets/encryption-key
proxy_service:
  # People use the first, and the agent the second.
  public_addr: ["localhost:3080", "balancer:3080"]
  proxy_protocol: on
