# Example alert rules: list this file under `rule_files` in prometheus.yml.
# They expect a scrape job named rotorwatch. See docs/status-page.md.
groups:
  - name: rotorwatch-turbine
    rules:
      - alert: TurbineStopAdvised
        expr: rotorwatch_stop_advised == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.turbine }}: a pitch system fault calls for a stop"

      # A finding is already beyond doubt, so these need no waiting time. A note calls nobody out.
      - alert: RotorAlarm
        expr: rotorwatch_finding{state="alarm"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.turbine }}: {{ $labels.kind }} is beyond its tolerance"

      - alert: RotorFaultOfUnknownSize
        expr: rotorwatch_finding{state="fault"} == 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.turbine }}: {{ $labels.kind }} is present, but not sized yet"

      - alert: TrimAwaitsApproval
        expr: rotorwatch_approval_pending == 1
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.turbine }}: a step waits for `rotorwatch approve`"

      - alert: TrimHalted
        expr: rotorwatch_trim_phase{phase="halted"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.turbine }}: trimming is halted; the status page says why"

  - name: rotorwatch-service
    rules:
      - alert: RotorwatchDown
        expr: up{job="rotorwatch"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: RotorwatchStalled
        expr: rotorwatch_status_age_seconds > 10
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.turbine }}: the pipeline has stalled"

      - alert: RotorwatchDataStale
        expr: rotorwatch_data_fresh == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.turbine }}: a signal has stopped coming"

      - alert: RotorwatchDeviceDown
        expr: rotorwatch_device_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.turbine }}: device {{ $labels.device }} delivers nothing"

      - alert: RotorwatchSignalUnusable
        expr: >-
          rate(rotorwatch_signal_rejected_total[1h]) / rate(rotorwatch_signal_samples_total[1h])
          > 0.2
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.turbine }}: much of {{ $labels.signal }} cannot be used"

      - alert: RotorwatchBadSignal
        expr: rotorwatch_signal_bad == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.turbine }}: {{ $labels.signal }} is set aside ({{ $labels.kind }})"

      - alert: RotorwatchStoreFailing
        expr: rotorwatch_store_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.turbine }}: the store cannot be written"
