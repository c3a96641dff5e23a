# Every worker reports the same figures, so rules take the max over workers and never the sum.
# `page` means that a model has changed or is not being watched; `ticket` can wait for working hours.
groups:
  - name: calwatch-monitors
    rules:
      # The second half keeps the alert firing while no worker answers, or an outage would "resolve" it.
      - alert: CalwatchAlarm
        expr: |
          max by (monitor) (calwatch_alarm_active) == 1
          or (max by (monitor) (ALERTS{alertname="CalwatchAlarm"}) unless on () calwatch_alarm_active)
        labels: {severity: page}
        annotations:
          summary: >-
            {{ $labels.monitor }}:
            {{ with printf "calwatch_verdict_info{monitor=%q, kind='alarm'}" $labels.monitor | query -}}
            {{ . | first | label "sentence" }}{{ else }}The model's calibration has changed.{{ end }}
          harm: &harm >-
            {{ with printf "calwatch_verdict_info{monitor=%q, severity!=''}" $labels.monitor | query -}}
            {{ . | first | label "severity" }}{{ end }}
          owner: &owner >-
            {{ with printf "calwatch_verdict_info{monitor=%q}" $labels.monitor | query -}}
            {{ . | first | label "owner" }}{{ end }}
          # Without http.url, it is the address at which Prometheus reaches a worker.
          link: &link >-
            {{ with printf "calwatch_verdict_info{monitor=%q}" $labels.monitor | query }}{{ with first . -}}
            {{ if match "^/" (label "page" .) }}http://{{ label "instance" . }}{{ end }}{{ label "page" . }}
            {{- end }}{{ end }}
          runbook_url: docs/runbook.md#calwatchalarm

      # Goes to nobody. Alertmanager uses it to stop repeating the page, without calling the alarm resolved.
      - alert: CalwatchAlarmAcknowledged
        expr: |
          max by (monitor) (calwatch_alarm_acknowledged) == 1
          or (
            max by (monitor) (ALERTS{alertname="CalwatchAlarmAcknowledged"})
            unless on () calwatch_alarm_acknowledged
          )
        labels: {severity: none}
        annotations:
          summary: Someone has taken the alarm of {{ $labels.monitor }}.
          runbook_url: docs/runbook.md#calwatchalarmacknowledged

      - alert: CalwatchRestartOverdue
        expr: max by (monitor) (ALERTS{alertname="CalwatchAlarmAcknowledged"})
        for: 14d
        labels: {severity: ticket}
        annotations:
          summary: The alarm of {{ $labels.monitor }} was taken two weeks ago, and no other can fire until a restart.
          runbook_url: docs/runbook.md#calwatchrestartoverdue

      - alert: CalwatchMonitorFailed
        expr: max by (monitor) (calwatch_monitor_state{state="failed"}) == 1
        labels: {severity: page}
        annotations:
          summary: The monitor {{ $labels.monitor }} has stopped on an error, so its model is not being watched.
          runbook_url: docs/runbook.md#calwatchmonitorfailed

      # A lapse that shows while a backlog is being read may be long over.
      - alert: CalwatchNotWatched
        expr: |
          max by (monitor) (calwatch_warnings{kind="not_watched"}) > 0
          unless on () (max(calwatch_consumer_lag_records) > 1000 unless on () ALERTS{alertname="CalwatchNotWatched"})
        labels: {severity: page}
        annotations:
          summary: >-
            {{ $labels.monitor }}:
            {{ with printf "calwatch_verdict_info{monitor=%q, kind='not_watched'}" $labels.monitor | query -}}
            {{ . | first | label "sentence" }}{{ else }}The model is not being watched.{{ end }}
          owner: *owner
          link: *link
          runbook_url: docs/runbook.md#calwatchnotwatched

      - alert: CalwatchMiscalibrated
        expr: max by (monitor) (calwatch_warnings{kind="miscalibrated"}) > 0
        labels: {severity: ticket}
        annotations:
          summary: >-
            {{ $labels.monitor }}:
            {{ with printf "calwatch_verdict_info{monitor=%q, kind='miscalibrated'}" $labels.monitor | query -}}
            {{ . | first | label "sentence" }}{{ else }}The model's risks are materially wrong.{{ end }}
          harm: *harm
          owner: *owner
          link: *link
          runbook_url: docs/runbook.md#calwatchmiscalibrated

      - alert: CalwatchScoresShifted
        expr: max by (monitor) (calwatch_warnings{kind="scores_shifted"}) > 0
        labels: {severity: ticket}
        annotations:
          summary: >-
            {{ $labels.monitor }}:
            {{ with printf "calwatch_verdict_info{monitor=%q, kind='scores_shifted'}" $labels.monitor | query -}}
            {{ . | first | label "sentence" }}{{ else }}The model's scores have shifted.{{ end }}
          owner: *owner
          link: *link
          runbook_url: docs/runbook.md#calwatchscoresshifted

      - alert: CalwatchBlindSpot
        expr: max by (monitor) (calwatch_blind_spots) > 0
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: Almost everyone in a risk band of {{ $labels.monitor }} is treated, so decay there cannot be seen.
          runbook_url: docs/runbook.md#calwatchblindspot

      - alert: CalwatchMonitorWarning
        expr: |
          max by (monitor, kind) (calwatch_warnings{kind!~"blind_spot|not_watched|miscalibrated|scores_shifted"}) > 0
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: The monitor {{ $labels.monitor }} has the warning {{ $labels.kind }}.
          runbook_url: docs/runbook.md#calwatchmonitorwarning

      - alert: CalwatchEpisodesLeftOut
        expr: max by (monitor) (increase(calwatch_episodes_total{fate="uncovered"}[1d])) > 0
        labels: {severity: ticket}
        annotations:
          summary: The monitor {{ $labels.monitor }} is leaving out episodes, because a feed may be incomplete.
          runbook_url: docs/runbook.md#calwatchepisodesleftout

  - name: calwatch-pipeline
    rules:
      - alert: CalwatchDown
        expr: absent(up{job="calwatch"} == 1)
        for: 5m
        labels: {severity: page}
        annotations:
          summary: No calwatch worker answers, or none can reach Redis, so no model is being watched.
          runbook_url: docs/runbook.md#calwatchdown

      - alert: CalwatchWorkerDown
        expr: up{job="calwatch"} == 0 and on () up{job="calwatch"} == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: The worker {{ $labels.instance }} does not answer, and the others have its work.
          runbook_url: docs/runbook.md#calwatchworkerdown

      # kafka.max_stall has done the waiting. The minute is for workers that have just been started again.
      - alert: CalwatchStalled
        expr: max(calwatch_stalled) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: calwatch answers but cannot make progress, so no model is being watched.
          runbook_url: docs/runbook.md#calwatchstalled

      # kafka.max_silence has done the waiting.
      - alert: CalwatchFeedStalled
        expr: max by (feed, topic) (calwatch_feed_stalled) == 1
        labels: {severity: page}
        annotations:
          summary: The {{ $labels.feed }} feed has stalled, and every chart waits for it.
          runbook_url: docs/runbook.md#calwatchfeedstalled

      - alert: CalwatchJoinStopped
        expr: max(calwatch_join_running) == 0
        for: 15m
        labels: {severity: page}
        annotations:
          summary: Workers answer, but none is closing episodes, so no model is being watched.
          runbook_url: docs/runbook.md#calwatchjoinstopped

      - alert: CalwatchOutboxStuck
        expr: max(calwatch_outbox_records) > 0
        for: 10m
        labels: {severity: page}
        annotations:
          summary: Kafka is not confirming alarms or dead letters, so the alarm topic is behind.
          runbook_url: docs/runbook.md#calwatchoutboxstuck

      - alert: CalwatchConsumerLag
        expr: max by (topic) (calwatch_consumer_lag_records) > 1000
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: '{{ $value | humanize }} records on {{ $labels.topic }} are waiting to be read.'
          runbook_url: docs/runbook.md#calwatchconsumerlag

      - alert: CalwatchJoinBacklog
        expr: max(calwatch_join_backlog_batches) > 100
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: Events are being stored faster than they are joined into episodes.
          runbook_url: docs/runbook.md#calwatchjoinbacklog

      # A share and not a count, so that one rule suits a ward and a network of hospitals.
      - alert: CalwatchRejectedRecords
        expr: |
          max by (topic) (increase(calwatch_rejected_records_total[6h]))
          > 0.01 * max by (topic) (increase(calwatch_events_total[6h]))
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: More than 1 record is rejected for every 100 events on {{ $labels.topic }}.
          runbook_url: docs/runbook.md#calwatchrejectedrecords

      - alert: CalwatchLateEvents
        expr: |
          max by (topic) (increase(calwatch_late_events_total[6h]))
          > 0.01 * max by (topic) (increase(calwatch_events_total[6h]))
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: More than 1% of the events on {{ $labels.topic }} come after their episode has closed.
          runbook_url: docs/runbook.md#calwatchlateevents
