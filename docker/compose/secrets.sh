#!/bin/sh
# Makes the encryption key and the shared database's password, once.
set -eu
umask 077

for name in encryption-key state-password; do
  file=/run/postern/secrets/$name
  [ ! -s "$file" ] || continue
  node -p 'crypto.randomBytes(32).toString("hex")' >"$file.new"
  mv "$file.new" "$file"
done
