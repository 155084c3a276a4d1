#!/bin/sh
# The image's commands: server, agent and health. Anything else goes to postern as it is.
set -eu

start() {
  default=/etc/postern/postern.yaml
  # A file that is named must be there, so that a wrong mount does not start an empty cluster.
  if [ -n "${POSTERN_CONFIG:-}" ] || [ -e "$default" ]; then
    set -- --config "${POSTERN_CONFIG:-$default}" "$@"
  fi
  exec postern start "$@"
}

command=${1:-server}
[ $# -eq 0 ] || shift

case $command in
  server)
    [ -z "${POSTERN_PORT:-}" ] || set -- --listen ":$POSTERN_PORT" "$@"
    start "$@"
    ;;
  agent)
    [ -z "${POSTERN_TOKEN_FILE:-}" ] || set -- --token-file "$POSTERN_TOKEN_FILE" "$@"
    if [ -n "${POSTERN_CA_PIN_FILE:-}" ]; then
      POSTERN_CA_PIN=$(cat -- "$POSTERN_CA_PIN_FILE")
      export POSTERN_CA_PIN
    fi
    start --roles db "$@"
    ;;
  health)
    # Not /readyz: a restart while the shared database is down would end the live sessions.
    exec node -e '
      fetch(process.argv[1], { signal: AbortSignal.timeout(4000) })
        .then(({ ok }) => process.exit(ok ? 0 : 1), () => process.exit(1));
    ' "http://127.0.0.1:${POSTERN_PORT:-3080}/healthz"
    ;;
  *) exec postern "$command" "$@" ;;
esac
