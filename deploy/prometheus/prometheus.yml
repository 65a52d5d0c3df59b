rule_files: [alerts.yml]

scrape_configs:
  - job_name: streamfit
    scrape_interval: 15s
    authorization:
      credentials_file: /run/secrets/web_token
    static_configs:
      # A name used here must be in the daemon's web.allowed_hosts.
      - targets: ["streamfit:8080"]
