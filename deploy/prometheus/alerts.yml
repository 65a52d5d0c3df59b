# The daemon's troubles as Prometheus alerts. `streamfit status` gives each one's cause and cure.
# They wait for two minutes, as health.notify_after does by default.

groups:
  - name: streamfit
    rules:
      - alert: StreamfitDown
        expr: up{job="streamfit"} == 0 or absent(up{job="streamfit"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: streamfit does not answer
          description: Check that it runs, and the scrape's address and token.

      - alert: StreamfitStopped
        expr: streamfit_troubles{kind=~"broker|store|cluster|publishing"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Ticks are not getting in, or results out ({{ $labels.kind }})"
          description: Run `streamfit status` or open the dashboard for the cause and the cure.

      # Any other kind, so that one which a later release adds is not missed.
      - alert: StreamfitTrouble
        expr: streamfit_troubles{kind!~"broker|store|cluster|publishing|symbol|advice"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "streamfit has a {{ $labels.kind }} trouble"
          description: Run `streamfit status` or open the dashboard for the cause and the cure.

      # Each node of a cluster may count the same symbols.
      - alert: StreamfitSymbols
        expr: max by (job) (streamfit_troubles{kind="symbol"}) > 0
        for: 2m
        labels: {severity: info}
        annotations:
          summary: Some fed symbols have no bars, or are behind
          description: Run `streamfit status` or open the dashboard to see which.
