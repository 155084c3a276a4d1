# Two servers behind HAProxy, and a database that only an agent can reach. See docs/guides/docker.md.
name: postern

x-postern: &postern
  build:
    context: ..
    dockerfile: docker/Dockerfile
  cap_drop: [ALL]
  init: true
  read_only: true
  security_opt: ["no-new-privileges:true"]

x-server: &server
  <<: *postern
  command: [server]
  depends_on:
    state: { condition: service_healthy }
  environment:
    POSTERN_CONFIG: /etc/postern/server.yaml
  networks: [servers, state]
  restart: unless-stopped
  stop_grace_period: 40s

x-postgres: &postgres
  image: postgres:17-bookworm
  healthcheck:
    test: [CMD, pg_isready, --host, 127.0.0.1]
    interval: 2s
    retries: 30
  restart: unless-stopped

services:
  secrets:
    <<: *postern
    volumes:
      - ./compose/secrets.sh:/etc/postern/secrets.sh:ro
      - secrets:/run/postern/secrets
    network_mode: none
    entrypoint: [sh, /etc/postern/secrets.sh]
    healthcheck: { disable: true }

  state:
    <<: *postgres
    depends_on:
      secrets: { condition: service_completed_successfully }
    volumes:
      - secrets:/run/postern/secrets:ro
      - state:/var/lib/postgresql/data
    environment:
      POSTGRES_PASSWORD_FILE: /run/postern/secrets/state-password
      POSTGRES_USER: postern
    networks: [state]

  server-1:
    <<: *server
    volumes:
      - ./compose/server.yaml:/etc/postern/server.yaml:ro
      - secrets:/run/postern/secrets:ro
      - server-1:/var/lib/postern

  server-2:
    <<: *server
    volumes:
      - ./compose/server.yaml:/etc/postern/server.yaml:ro
      - secrets:/run/postern/secrets:ro
      - server-2:/var/lib/postern

  balancer:
    image: haproxy:3.0-bookworm
    depends_on: [server-1, server-2]
    volumes:
      - ./compose/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    ports:
      - "127.0.0.1:3080:3080"
    networks: [front, servers]
    restart: unless-stopped

  # As the first server's local administrator, it makes what the agent and the database need.
  setup:
    <<: *postern
    depends_on:
      server-1: { condition: service_healthy }
    volumes:
      - ./compose/setup.sh:/etc/postern/setup.sh:ro
      - certificates:/run/postern/database
      - join:/run/postern/join
      - server-1:/var/lib/postern:ro
    network_mode: service:server-1
    entrypoint: [sh, /etc/postern/setup.sh]
    healthcheck: { disable: true }

  database:
    <<: *postgres
    depends_on:
      setup: { condition: service_completed_successfully }
    volumes:
      - ./compose/database.sh:/etc/postern/database.sh:ro
      - ./compose/pg_hba.conf:/etc/postern/pg_hba.conf:ro
      - certificates:/run/postern/database:ro
      - database:/var/lib/postgresql/data
    environment:
      # The image insists on one. pg_hba.conf takes no password.
      POSTGRES_PASSWORD: unused
    networks: [private]
    entrypoint: [sh, /etc/postern/database.sh]

  agent:
    <<: *postern
    depends_on:
      balancer: { condition: service_started }
      database: { condition: service_healthy }
    volumes:
      - ./compose/agent.yaml:/etc/postern/agent.yaml:ro
      - agent:/var/lib/postern
      - join:/run/postern/join:ro
    environment:
      POSTERN_CA_PIN_FILE: /run/postern/join/ca-pin
      POSTERN_CONFIG: /etc/postern/agent.yaml
      POSTERN_TOKEN_FILE: /run/postern/join/token
    networks: [front, private]
    command: [agent]
    restart: unless-stopped
    stop_grace_period: 40s
    # It opens no port. `postern agents ls` shows its health.
    healthcheck: { disable: true }

networks:
  front: {}
  private: { internal: true }
  servers: {}
  state: { internal: true }

volumes:
  agent: {}
  certificates: {}
  database: {}
  join: {}
  secrets: {}
  server-1: {}
  server-2: {}
  state: {}
