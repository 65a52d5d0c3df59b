#!/bin/sh
# Writes the single daemon's secrets, and a password for NATS, to deploy/secrets/.
set -eu

deploy=$(dirname "$0")/..
"$deploy/make-secrets.sh"
file=$deploy/secrets/nats
if [ ! -s "$file" ]; then
    od -An -N24 -tx1 /dev/urandom | tr -d ' \n' > "$file"
    echo "Wrote $file" >&2
fi
chmod 644 "$file"
