#!/bin/sh
# Makes the database's certificate and the agent's join token, at each start.
set -eu
umask 077

postern auth sign --format db --host database --out /run/postern/database/server --overwrite

token=$(postern tokens add --type db --ttl 10m --format json)
for field in token ca_pin; do
  printf %s "$token" |
    node -p 'JSON.parse(fs.readFileSync(0))[process.argv[1]]' "$field" \
      >"/run/postern/join/$(echo "$field" | tr _ -)"
done
