# Runs config/desk.toml on the cluster. Write its two URLs to notify_url and heartbeat_url in
# deploy/secrets/, then:
#
# deploy/cluster/make-secrets.sh &&
#     docker compose -f deploy/cluster/compose.yaml -f deploy/cluster/desk.yaml up --build --wait

x-node: &node
  secrets: [notify_url, heartbeat_url]
  volumes: ["../../config/desk.toml:/etc/streamfit/streamfit.toml:ro"]

services:
  node1: *node
  node2: *node
  node3: *node

secrets:
  notify_url: {file: ../secrets/notify_url}
  heartbeat_url: {file: ../secrets/heartbeat_url}
