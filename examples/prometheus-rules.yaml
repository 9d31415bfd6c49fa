# Alerts about Gatebook itself. Attacks are reported by its own alerts, on RabbitMQ.
# Scrape /metrics on each node, with an operator key as the bearer token.
groups:
  - name: gatebook
    rules:
      - alert: GatebookCannotReachPostgres
        expr: gatebook_database_up == 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} answers 503 to every sign-in."}

      - alert: GatebookIsFailingRequests
        expr: |
          sum(rate(gatebook_http_requests_total{status="503"}[5m]))
            / sum(rate(gatebook_http_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: page}
        annotations: {summary: "More than 1% of answers are 503. The label `code` says why."}

      - alert: GatebookLoginsAreSlow
        expr: |
          histogram_quantile(0.99, sum by (le) (
            rate(gatebook_http_request_duration_seconds_bucket{route=~".*/login", method="POST"}[5m])
          )) > 1
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "One login in a hundred takes over a second."}

      - alert: GatebookNeedsMoreCores
        expr: min_over_time(gatebook_hash_queue_length[5m]) > 0
        labels: {severity: ticket}
        annotations: {summary: "Passwords have been queueing on {{ $labels.instance }} for 5 minutes."}

      - alert: GatebookAcceptsNobody
        expr: |
          sum(rate(gatebook_attempts_total{outcome="accepted"}[15m])) == 0
            and sum(rate(gatebook_attempts_total{outcome="captcha_unavailable"}[15m])) > 0
        labels: {severity: page}
        annotations: {summary: "No sign-in succeeds, and the captcha cannot be checked."}

      # Every node reports the same lag, so these take the largest.
      - alert: GatebookFeedIsBehind
        expr: |
          max by (tenant) (min_over_time(gatebook_feed_lag_events[10m])) > 1000
            or max by (tenant) (min_over_time(gatebook_alert_feed_lag_alerts[5m])) > 0
        labels: {severity: page}
        annotations: {summary: "Events or alerts of {{ $labels.tenant }} are not reaching RabbitMQ."}

      - alert: GatebookProjectorIsBehind
        expr: |
          max by (tenant) (min_over_time(gatebook_projector_lag_events[10m])) > 10000
            or max by (tenant) (min_over_time(gatebook_rules_lag_events[10m])) > 10000
        labels: {severity: ticket}
        annotations: {summary: "Searches or alerts of {{ $labels.tenant }} are out of date."}

      - alert: GatebookSignerHasStopped
        expr: |
          max by (tenant) (min_over_time(gatebook_signer_lag_events[10m])) > 0
            and max by (tenant) (delta(gatebook_signed_events[10m])) == 0
        labels: {severity: page}
        annotations: {summary: "No checkpoint of {{ $labels.tenant }} in 10 minutes. Search for LogIntegrityFailed."}
