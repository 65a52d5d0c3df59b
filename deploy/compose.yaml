# deploy/make-secrets.sh && docker compose -f deploy/compose.yaml up --build --wait
#
# With --profile monitoring before `up`, Prometheus and Grafana start too.

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.21
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    secrets: [mqtt_daemon, mqtt_feed, mqtt_viewer]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data
    ports: ["${MQTT_ADDRESS:-127.0.0.1:1883}:1883"]
    stop_grace_period: 60s

  streamfit:
    <<: *confined
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    depends_on: [mosquitto]
    environment:
      STREAMFIT_CONFIG: /etc/streamfit/streamfit.toml
      STREAMFIT_BROKER: mqtt://mosquitto:1883
      STREAMFIT_MQTT_USERNAME: daemon
      STREAMFIT_MQTT_PASSWORD_FILE: /run/secrets/mqtt_daemon
      STREAMFIT_WEB_TOKEN_FILE: /run/secrets/web_token
      # Prometheus asks by the service's name. Add any name that browsers use, after a comma.
      STREAMFIT_WEB_ALLOWED_HOSTS: streamfit
    secrets: [mqtt_daemon, web_token]
    volumes:
      - ./streamfit.toml:/etc/streamfit/streamfit.toml:ro
      - state:/var/lib/streamfit
    ports: ["${WEB_ADDRESS:-127.0.0.1:8080}:8080"]
    stop_grace_period: 60s

  # Not published, because it asks for no password.
  prometheus:
    <<: *confined
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    secrets: [web_token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    profiles: [monitoring]
    image: grafana/grafana:12.1.1
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_admin
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamfit.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    secrets: [grafana_admin]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["${GRAFANA_ADDRESS:-127.0.0.1:3000}:3000"]

secrets:
  mqtt_daemon: {file: ./secrets/mqtt_daemon}
  mqtt_feed: {file: ./secrets/mqtt_feed}
  mqtt_viewer: {file: ./secrets/mqtt_viewer}
  web_token: {file: ./secrets/web_token}
  grafana_admin: {file: ./secrets/grafana_admin}

volumes:
  mosquitto:
  state:
  prometheus:
  grafana:
