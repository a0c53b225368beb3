# Prometheus alert rules. The thresholds are starting points: fit them to your traffic.
groups:
  - name: digitwire
    rules:
      - alert: DigitwireDown
        expr: (sum(digitwire_workers) or vector(0)) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker takes calls, or none can be scraped.

      - alert: DigitwireServerUnreachable
        expr: up{job="digitwire"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: DigitwireFull
        expr: >
          sum(rate(digitwire_call_failures_total{cause=~"overloaded|max-sessions|queue-full"}[5m]))
          / sum(rate(digitwire_calls_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls find the servers full. Add servers."

      - alert: DigitwireSecondPassDropped
        expr: >
          sum(rate(digitwire_second_passes_dropped_total[5m]))
          / sum(rate(digitwire_second_passes_dropped_total[5m]) + rate(digitwire_second_passes_total[5m]))
          > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Load drops {{ $value | humanizePercentage }} of second passes. Add servers."

      - alert: DigitwireSlowResults
        expr: >
          histogram_quantile(0.95, sum by (le) (rate(digitwire_final_latency_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One result in twenty takes over a second.

      - alert: DigitwireTokenAtLimit
        expr: sum(rate(digitwire_call_failures_total{cause="token-limit"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A token is at --max-sessions-per-token. The log and the dashboard name it.

      - alert: DigitwireCallersRejected
        expr: >
          sum by (cause) (rate(digitwire_call_failures_total{cause=~"no-token|wrong-token|origin|unknown-model|bad-request"}[5m]))
          / scalar(sum(rate(digitwire_calls_total[5m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls fail with {{ $labels.cause }}."

      - alert: DigitwireManyRefusals
        expr: >
          sum(rate(digitwire_results_total{status="no-match"}[30m]))
          / sum(rate(digitwire_results_total{status!="no-input"}[30m])) > 0.3
          and sum(increase(digitwire_results_total{status!="no-input"}[30m])) > 100
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of utterances are no-match. See their reasons."

      - alert: DigitwireInternalErrors
        expr: increase(digitwire_call_failures_total{cause="internal"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} logged an internal_error."

      - alert: DigitwireWorkerReplaced
        expr: increase(digitwire_worker_restarts_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A worker of {{ $labels.instance }} died or froze."

      - alert: DigitwireReloadFailed
        expr: digitwire_reload_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} kept its old tokens and certificate. Its log says why."
