#!/bin/sh
# Starts a NATS server with the password from the secret, which its configuration cannot read.
set -eu

password=$(tr -d '\r\n' < /run/secrets/nats)
if [ -z "$password" ]; then
    echo "the secret nats is empty; run deploy/cluster/make-secrets.sh" >&2
    exit 1
fi
routes=
for server in nats1 nats2 nats3; do
    routes="$routes \"nats://route:$password@$server:6222\","
done
# The server parses a variable as it does its file, so the quotes belong to the value.
export NATS_PASSWORD="\"$password\"" NATS_ROUTES="[$routes]"

exec nats-server --config /etc/nats/nats.conf "$@"
