#!/bin/sh
# Writes a random value to each secret that is missing from secrets/, beside this script.
set -eu

directory=$(dirname "$0")/secrets
mkdir -p "$directory"
# Compose mounts each file with its mode, for containers that run as other users. So the files
# are readable by all, and it is the directory that keeps this machine's other users out.
chmod 700 "$directory"

for name in mqtt_daemon mqtt_feed mqtt_viewer web_token grafana_admin; do
    file=$directory/$name
    if [ ! -s "$file" ]; then
        value=$(od -An -N24 -tx1 /dev/urandom)
        printf '%s' "$value" | tr -d ' \n' > "$file"
        echo "Wrote $file" >&2
    fi
done
# Also those that you have written yourself, such as notify_url.
find "$directory" -type f -exec chmod 644 {} +
