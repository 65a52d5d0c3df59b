#!/bin/sh
# Starts Mosquitto with a user NAME for each secret mqtt_NAME.
set -eu
umask 077

mkdir -p /tmp/mosquitto
# Mosquitto wants to own its access list, which a file mounted from the host does not allow.
cat /mosquitto/config/acl > /tmp/mosquitto/acl

for secret in /run/secrets/mqtt_*; do
    password=$(tr -d '\r\n' < "$secret")
    if [ -z "$password" ]; then
        echo "$secret is empty; delete it and run deploy/make-secrets.sh" >&2
        exit 1
    fi
    printf '%s:%s\n' "${secret##*/mqtt_}" "$password"
done > /tmp/mosquitto/passwords
mosquitto_passwd -U /tmp/mosquitto/passwords

exec mosquitto -c /mosquitto/config/mosquitto.conf
