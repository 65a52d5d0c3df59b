# Runs config/desk.toml. Write its two URLs to secrets/notify_url and secrets/heartbeat_url, then:
#
# deploy/make-secrets.sh && docker compose -f deploy/compose.yaml -f deploy/desk.yaml up --build --wait

services:
  streamfit:
    secrets: [notify_url, heartbeat_url]
    volumes: ["../config/desk.toml:/etc/streamfit/streamfit.toml:ro"]

secrets:
  notify_url: {file: ./secrets/notify_url}
  heartbeat_url: {file: ./secrets/heartbeat_url}
