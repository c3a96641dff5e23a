# Every worker reports the same figures, so rules take the max over workers and never the sum.
# `page` means that a model has changed or is not being watched; `ticket` can wait for working hours.
#
# An alert resolves only when its cause is seen to have ended. That cannot be seen while no worker answers, nor
# while the workers are catching up after Redis was restored or emptied. The recording rules remember what was
# last known for those times. They all are one group, because each reads what those before it have just recorded.
groups:
  - name: calwatch
    rules:
      # ---- Is calwatch catching up?

      # Exists at the one evaluation at which the state is older than it was. The time of the last progress is
      # known only to within a scrape's length, so it must have gone back by a minute.
      - record: calwatch:stepped_back
        expr: |
          count(
            max by (topic) (calwatch_events_total) < calwatch:position
            or max by (feed) (calwatch_feed_clock_timestamp_seconds) < calwatch:position
            or sum by (monitor) (max by (monitor, fate) (calwatch_episodes_total)) < calwatch:position
            or max(timestamp(calwatch_progress_age_seconds) - calwatch_progress_age_seconds) + 60 < calwatch:position
          )

      # The last that was seen of the four figures above, none of which falls in normal work.
      - record: calwatch:position
        expr: |
          max by (topic) (calwatch_events_total)
          or max by (feed) (calwatch_feed_clock_timestamp_seconds)
          or sum by (monitor) (max by (monitor, fate) (calwatch_episodes_total))
          or max(timestamp(calwatch_progress_age_seconds) - calwatch_progress_age_seconds)
          or (calwatch:position unless on () up{job="calwatch"} == 1)

      # A catch-up begins with a step back, and ends when the workers have been level with Kafka for 10 minutes.
      - record: calwatch:behind
        expr: |
          calwatch:stepped_back
          or calwatch:catching_up and on () (
            absent(up{job="calwatch"} == 1)
            or calwatch_consumer_lag_records > 1000
            or calwatch_join_backlog_batches > 100
            or calwatch_join_running == 0
            or calwatch_stalled == 1
          )
      - record: calwatch:catching_up
        expr: max_over_time(calwatch:behind[10m])

      # ---- Which alarms are raised?

      # The alarms that vanished when the state stepped back, and have not been raised again yet. An emptied
      # Redis waits out kafka.max_silence anew, so a feed's alarm is kept while the feed stands still, for two days.
      - record: calwatch:alarms:lost
        expr: |
          (
            (calwatch:alarms:raised and on () calwatch:stepped_back)
            or (calwatch:alarms:lost and on () (calwatch:catching_up or absent(up{job="calwatch"} == 1)))
            or (
              calwatch:alarms:lost{kind="feed_stalled"}
              and on (feed) calwatch_feed_silence_seconds > 300 < 2 * 86400
              and on (feed) calwatch_feed_stalled == 0
            )
          )
          unless on (alarm_id) calwatch_raised_alarm_info

      # A monitor can show as failed or alarmed with no alarm raised, as when only its metrics cannot be made.
      - record: calwatch:alarms:missing
        expr: |
          (
            max by (kind, monitor) (
              label_replace(calwatch_monitor_state{state="failed"} == 1, "kind", "monitor_failed", "", "")
              or label_replace(calwatch_verdict_info{kind="failed"}, "kind", "monitor_failed", "", "")
              or label_replace(calwatch_alarm_active == 1, "kind", "calibration", "", "")
            )
            unless on (kind, monitor) calwatch_raised_alarm_info
          )
          or (calwatch:alarms:missing unless on () up{job="calwatch"} == 1)

      # One series for each page, with the topic of any feed. A missing alarm pages without an id, but only after
      # a minute, since the alarm itself usually follows within seconds.
      - record: calwatch:alarms:raised
        expr: |
          max by (alarm_id, kind, monitor, feed) (calwatch_raised_alarm_info{feed=""})
          or (
            max by (alarm_id, kind, feed) (calwatch_raised_alarm_info)
            * on (feed) group_left (topic) topk by (feed) (1, group by (feed, topic) (calwatch_feed_stalled))
          )
          or (calwatch:alarms:missing and calwatch:alarms:missing offset 1m)
          or calwatch:alarms:lost
          or (calwatch:alarms:raised unless on () up{job="calwatch"} == 1)

      # ---- What the other alerts remember

      # An alert below that lacks its figures repeats itself from this. One that is still waiting out its `for` is
      # kept through a few failed scrapes only, or a passing figure would fire it in a long outage.
      - record: calwatch:alerts:last
        expr: |
          ALERTS{alertname=~"Calwatch.+", alertstate="firing"}
          or (
            ALERTS{alertname=~"Calwatch.+", alertstate="pending"}
            and on () max_over_time(up{job="calwatch"}[2m]) == 1
            unless on () calwatch:catching_up
          )

      # `increase` would take a step back for a reset, and count all of the past again. So the rules use `delta`
      # on these copies, which stand still during a catch-up.
      - record: calwatch:steady_count
        expr: |
          (
            max by (of, topic, monitor) (
              label_replace(calwatch_events_total, "of", "events", "", "")
              or label_replace(calwatch_rejected_records_total, "of", "rejected", "", "")
              or label_replace(calwatch_late_events_total, "of", "late", "", "")
              or label_replace(calwatch_episodes_total{fate="uncovered"}, "of", "uncovered", "", "")
            )
            unless on () calwatch:catching_up
          )
          or (calwatch:steady_count unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up))

      # ---- Alerts about monitors

      # Goes to nobody. Alertmanager uses it to stop repeating the page that has the same id. It must come before
      # the pages and so resolve first, since Alertmanager drops the resolution of a page that it is holding back.
      - alert: CalwatchAlarmAcknowledged
        expr: |
          max by (alarm_id, kind, monitor, feed) (
            calwatch_acknowledged_alarm_info
            or (
              ALERTS{alertname="CalwatchAlarmAcknowledged"}
              and on (alarm_id) calwatch:alarms:raised
              unless on (alarm_id) calwatch_raised_alarm_info
            )
          )
        labels: {severity: none}
        annotations:
          summary: Someone has taken the alarm of {{ or $labels.monitor $labels.feed "calwatch" }}.
          runbook_url: docs/runbook.md#calwatchalarmacknowledged

      # Goes to nobody. Alertmanager uses it to hold back tickets that would repeat an alarm's news.
      - alert: CalwatchAlarmComesFirst
        expr: |
          max by (monitor) (calwatch:alarms:raised{kind="calibration"})
          unless on (monitor) calwatch_verdict_info{kind=~"miscalibrated|drifted"}
        labels: {severity: none}
        annotations:
          summary: The alarm of {{ $labels.monitor }} tells what a ticket about its level would.
          runbook_url: docs/runbook.md#calwatchalarmcomesfirst

      - alert: CalwatchAlarm
        expr: max by (alarm_id, monitor) (calwatch:alarms:raised{kind="calibration"})
        labels: {severity: page}
        annotations:
          summary: >-
            {{ $labels.monitor }}:
            {{ with printf "calwatch_verdict_info{monitor=%q, kind='alarm'}" $labels.monitor | query -}}
            {{ . | first | label "sentence" }}{{ with . | first | label "to_check" }} {{ . }}{{ end }}
            {{- else }}The model's calibration has changed.{{ end }}
          # Workers are scraped at different moments, so one may still have the warning that came before the alarm.
          harm: >-
            {{ with printf "calwatch_verdict_info{monitor=%q, kind='alarm'} or on (monitor) calwatch_verdict_info{monitor=%[1]q, severity!=''}" $labels.monitor | query -}}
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

      - alert: CalwatchRestartOverdue
        expr: max by (alarm_id, monitor) (ALERTS{alertname="CalwatchAlarmAcknowledged", kind="calibration"})
        for: 14d
        labels: {severity: ticket}
        annotations:
          summary: The alarm of {{ $labels.monitor }} was taken two weeks ago. Dismiss it if it was needless, or restart after a lasting change.
          runbook_url: docs/runbook.md#calwatchrestartoverdue

      - alert: CalwatchMonitorFailed
        expr: max by (alarm_id, monitor) (calwatch:alarms:raised{kind="monitor_failed"})
        labels: {severity: page}
        annotations:
          summary: The monitor {{ $labels.monitor }} has stopped on an error, so its model is not being watched.
          runbook_url: docs/runbook.md#calwatchmonitorfailed

      - alert: CalwatchNotWatched
        expr: max by (alarm_id, monitor) (calwatch:alarms:raised{kind="not_watched"})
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
        expr: |
          max by (monitor) (calwatch_warnings{kind="miscalibrated"}) > 0
          or (
            max by (monitor) (calwatch:alerts:last{alertname="CalwatchMiscalibrated"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        labels: {severity: ticket}
        annotations:
          summary: >-
            {{ $labels.monitor }}:
            {{ with printf "calwatch_verdict_info{monitor=%q, kind='miscalibrated'}" $labels.monitor | query -}}
            {{ . | first | label "sentence" }}{{ else }}The model's risks are materially wrong.{{ end }}
          harm: &harm >-
            {{ with printf "calwatch_verdict_info{monitor=%q, severity!=''}" $labels.monitor | query -}}
            {{ . | first | label "severity" }}{{ end }}
          owner: *owner
          link: *link
          runbook_url: docs/runbook.md#calwatchmiscalibrated

      - alert: CalwatchRanksPoorly
        expr: |
          max by (monitor) (calwatch_warnings{kind="ranks_poorly"}) > 0
          or (
            max by (monitor) (calwatch:alerts:last{alertname="CalwatchRanksPoorly"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        labels: {severity: ticket}
        annotations:
          summary: >-
            {{ $labels.monitor }}:
            {{ with printf "calwatch_verdict_info{monitor=%q, kind='ranks_poorly'}" $labels.monitor | query -}}
            {{ . | first | label "sentence" }}{{ else }}The model ranks patients poorly.{{ end }}
          harm: *harm
          owner: *owner
          link: *link
          runbook_url: docs/runbook.md#calwatchrankspoorly

      - alert: CalwatchDrifted
        expr: |
          max by (monitor) (calwatch_warnings{kind="drifted"}) > 0
          or (
            max by (monitor) (calwatch:alerts:last{alertname="CalwatchDrifted"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        labels: {severity: ticket}
        annotations:
          summary: >-
            {{ $labels.monitor }}:
            {{ with printf "calwatch_verdict_info{monitor=%q, kind='drifted'}" $labels.monitor | query -}}
            {{ . | first | label "sentence" }}{{ else }}The model has drifted since its first year.{{ end }}
          harm: *harm
          owner: *owner
          link: *link
          runbook_url: docs/runbook.md#calwatchdrifted

      - alert: CalwatchScoresShifted
        expr: |
          max by (monitor) (calwatch_warnings{kind="scores_shifted"}) > 0
          or (
            max by (monitor) (calwatch:alerts:last{alertname="CalwatchScoresShifted"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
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
        expr: |
          max by (monitor) (calwatch_blind_spots) > 0
          or (
            max by (monitor) (calwatch:alerts:last{alertname="CalwatchBlindSpot"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: Almost everyone in a risk band of {{ $labels.monitor }} is treated, so decay there cannot be seen.
          runbook_url: docs/runbook.md#calwatchblindspot

      - alert: CalwatchMonitorWarning
        expr: |
          max by (monitor, kind) (
            calwatch_warnings{kind!~"blind_spot|not_watched|miscalibrated|ranks_poorly|drifted|scores_shifted"}
          ) > 0
          or (
            max by (monitor, kind) (calwatch:alerts:last{alertname="CalwatchMonitorWarning"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: The monitor {{ $labels.monitor }} has the warning {{ $labels.kind }}.
          runbook_url: docs/runbook.md#calwatchmonitorwarning

      - alert: CalwatchEpisodesLeftOut
        expr: |
          max by (monitor) (delta(calwatch:steady_count{of="uncovered"}[1d])) > 0
          or (
            max by (monitor) (calwatch:alerts:last{alertname="CalwatchEpisodesLeftOut"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        labels: {severity: ticket}
        annotations:
          summary: The monitor {{ $labels.monitor }} is leaving out episodes, because a feed may be incomplete.
          runbook_url: docs/runbook.md#calwatchepisodesleftout

      # ---- Alerts about the pipeline

      - alert: CalwatchDown
        expr: absent(up{job="calwatch"} == 1)
        for: 5m
        labels: {severity: page}
        annotations:
          summary: No calwatch worker answers, or none can reach Redis, so no model is being watched.
          runbook_url: docs/runbook.md#calwatchdown

      - alert: CalwatchWorkerDown
        expr: |
          up{job="calwatch"} == 0 and on () up{job="calwatch"} == 1
          or up{job="calwatch"} == 0 and on (instance) calwatch:alerts:last{alertname="CalwatchWorkerDown"}
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: The worker {{ $labels.instance }} does not answer, and the others have its work.
          runbook_url: docs/runbook.md#calwatchworkerdown

      # kafka.max_stall has done the waiting. The minute is for workers that have just been started again.
      # A stall has no id until some leader has worked.
      - alert: CalwatchStalled
        expr: |
          max by (alarm_id) (calwatch:alarms:raised{kind="service_stalled"})
          or (max(calwatch_stalled) == 1 unless on () calwatch:alarms:raised{kind="service_stalled"})
          or (
            max(calwatch:alerts:last{alertname="CalwatchStalled", alarm_id=""})
            unless on () up{job="calwatch"} == 1
          )
        for: 1m
        labels: {severity: page}
        annotations:
          summary: calwatch answers but cannot make progress, so no model is being watched.
          runbook_url: docs/runbook.md#calwatchstalled

      # kafka.max_silence has done the waiting.
      - alert: CalwatchFeedStalled
        expr: max by (alarm_id, feed, topic) (calwatch:alarms:raised{kind="feed_stalled"})
        labels: {severity: page}
        annotations:
          summary: The {{ $labels.feed }} feed has stalled, and every chart waits for it.
          owner: &feed_owner >-
            {{ with printf "calwatch_feed_alarm_info{alarm_id=%q}" $labels.alarm_id | query -}}
            {{ . | first | label "owner" }}{{ end }}
          runbook_url: docs/runbook.md#calwatchfeedstalled

      - alert: CalwatchFeedIncomplete
        expr: max by (alarm_id, feed, topic) (calwatch:alarms:raised{kind="feed_incomplete"})
        labels: {severity: page}
        annotations:
          summary: >-
            {{ with printf "calwatch_feed_alarm_info{alarm_id=%q}" $labels.alarm_id | query -}}
            {{ . | first | label "summary" }}{{ else }}Records are missing from the {{ $labels.feed }} feed.{{ end }}
          owner: *feed_owner
          runbook_url: docs/runbook.md#calwatchfeedincomplete

      - alert: CalwatchClockAhead
        expr: max by (alarm_id, feed, topic) (calwatch:alarms:raised{kind="clock_ahead"})
        labels: {severity: page}
        annotations:
          summary: The clock of the {{ $labels.feed }} feed has run ahead, so no model is being watched.
          owner: *feed_owner
          runbook_url: docs/runbook.md#calwatchclockahead

      - alert: CalwatchJoinStopped
        expr: |
          max(calwatch_join_running) == 0
          or (
            max(calwatch:alerts:last{alertname="CalwatchJoinStopped"})
            unless on () up{job="calwatch"} == 1
          )
        for: 15m
        labels: {severity: page}
        annotations:
          summary: Workers answer, but none is closing episodes, so no model is being watched.
          runbook_url: docs/runbook.md#calwatchjoinstopped

      - alert: CalwatchOutboxStuck
        expr: |
          max(calwatch_outbox_records) > 0
          or (
            max(calwatch:alerts:last{alertname="CalwatchOutboxStuck"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        for: 10m
        labels: {severity: page}
        annotations:
          summary: Kafka is not confirming alarms or dead letters, so the alarm topic is behind.
          runbook_url: docs/runbook.md#calwatchoutboxstuck

      - alert: CalwatchConsumerLag
        expr: |
          max by (topic) (calwatch_consumer_lag_records) > 1000
          or (
            max by (topic) (calwatch:alerts:last{alertname="CalwatchConsumerLag"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: >-
            {{ if gt $value 1000.0 }}{{ $value | humanize }}{{ else }}Many{{ end }} records on {{ $labels.topic }}
            are waiting to be read.
          runbook_url: docs/runbook.md#calwatchconsumerlag

      - alert: CalwatchJoinBacklog
        expr: |
          max(calwatch_join_backlog_batches) > 100
          or (
            max(calwatch:alerts:last{alertname="CalwatchJoinBacklog"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: Events are being stored faster than they are joined into episodes.
          runbook_url: docs/runbook.md#calwatchjoinbacklog

      # A share and not a count, so that one rule suits a ward and a network of hospitals.
      - alert: CalwatchRejectedRecords
        expr: |
          max by (topic) (delta(calwatch:steady_count{of="rejected"}[6h]))
          > 0.01 * max by (topic) (delta(calwatch:steady_count{of="events"}[6h]) >= 0)
          or (
            max by (topic) (calwatch:alerts:last{alertname="CalwatchRejectedRecords"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: More than 1 record is rejected for every 100 events on {{ $labels.topic }}.
          runbook_url: docs/runbook.md#calwatchrejectedrecords

      - alert: CalwatchLateEvents
        expr: |
          max by (topic) (delta(calwatch:steady_count{of="late"}[6h]))
          > 0.01 * max by (topic) (delta(calwatch:steady_count{of="events"}[6h]) >= 0)
          or (
            max by (topic) (calwatch:alerts:last{alertname="CalwatchLateEvents"})
            unless on () (up{job="calwatch"} == 1 unless on () calwatch:catching_up)
          )
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: More than 1% of the events on {{ $labels.topic }} come after their episode has closed.
          runbook_url: docs/runbook.md#calwatchlateevents
