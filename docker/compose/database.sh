#!/bin/sh
# Starts the postgres image with the certificate from setup.sh. PostgreSQL must own its key.
set -eu

tls=/var/lib/postgresql/tls
install -d -o postgres -m 700 "$tls"
install -o postgres -m 600 /run/postern/database/server.* "$tls"
exec docker-entrypoint.sh postgres \
  -c hba_file=/etc/postern/pg_hba.conf \
  -c ssl=on \
  -c "ssl_cert_file=$tls/server.crt" \
  -c "ssl_key_file=$tls/server.key" \
  -c "ssl_ca_file=$tls/server.cas"
