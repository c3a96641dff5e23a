# Run with: promtool test rules deploy/prometheus/tests/*.yml
rule_files: [../rules.yml]
evaluation_interval: 1m

tests:
  - name: two workers raise one alarm, which lasts through an outage and ends with the restart
    interval: 1m
    input_series:
      - {series: 'calwatch_alarm_active{monitor="sepsis",instance="a"}', values: 0 1 1 stale _x20 1 0 0}
      - {series: 'calwatch_alarm_active{monitor="sepsis",instance="b"}', values: 0 1 1 stale}
      - {series: 'calwatch_alarm_active{monitor="falls",instance="a"}', values: 0 0 0 stale _x20 0 0 0}
      - series: calwatch_raised_alarm_info{alarm_id="c1",kind="calibration",monitor="sepsis",instance="a"}
        values: _ 1 1 stale _x20 1 stale
      - series: calwatch_raised_alarm_info{alarm_id="c1",kind="calibration",monitor="sepsis",instance="b"}
        values: _ 1 1 stale
      - series: calwatch_acknowledged_alarm_info{alarm_id="c1",kind="calibration",monitor="sepsis",instance="a"}
        values: _ _ 1 stale _x20 1 stale
      - {series: 'up{job="calwatch",instance="a"}', values: 1 1 1 0x20 1 1 1}
    alert_rule_test:
      - {eval_time: 0m, alertname: CalwatchAlarm}
      - eval_time: 1m
        alertname: CalwatchAlarm
        exp_alerts: &alarm
          - exp_labels: {alarm_id: c1, monitor: sepsis, severity: page}
            exp_annotations:
              summary: "sepsis: The model's calibration has changed."
              harm: ""
              owner: ""
              link: ""
              runbook_url: docs/runbook.md#calwatchalarm
      - {eval_time: 20m, alertname: CalwatchAlarm, exp_alerts: *alarm}
      - {eval_time: 25m, alertname: CalwatchAlarm}
      - {eval_time: 1m, alertname: CalwatchAlarmAcknowledged}
      - eval_time: 20m
        alertname: CalwatchAlarmAcknowledged
        exp_alerts:
          - exp_labels: {alarm_id: c1, kind: calibration, monitor: sepsis, severity: none}
            exp_annotations:
              summary: Someone has taken the alarm of sepsis.
              runbook_url: docs/runbook.md#calwatchalarmacknowledged
      - {eval_time: 25m, alertname: CalwatchAlarmAcknowledged}

  - name: a page of too few cases names the feed to check first
    interval: 1m
    input_series:
      - {series: 'calwatch_raised_alarm_info{alarm_id="c1",kind="calibration",monitor="sepsis"}', values: 1x2}
      - series: calwatch_verdict_info{monitor="sepsis",kind="alarm",sentence="Over-predicts.",to_check="First ask the lab."}
        values: 1x2
      - {series: 'up{job="calwatch",instance="a"}', values: 1x2}
    alert_rule_test:
      - eval_time: 1m
        alertname: CalwatchAlarm
        exp_alerts:
          - exp_labels: {alarm_id: c1, monitor: sepsis, severity: page}
            exp_annotations:
              summary: "sepsis: Over-predicts. First ask the lab."
              harm: ""
              owner: ""
              link: ""
              runbook_url: docs/runbook.md#calwatchalarm

  - name: a page has the harm of its alarm while another worker still has an earlier warning
    interval: 1m
    input_series:
      - {series: 'calwatch_raised_alarm_info{alarm_id="c1",kind="calibration",monitor="sepsis"}', values: 1x2}
      - {series: 'calwatch_verdict_info{instance="a",monitor="sepsis",kind="warning",severity="moderate"}', values: 1x2}
      - series: calwatch_verdict_info{instance="b",monitor="sepsis",kind="alarm",severity="high",sentence="Under-predicts."}
        values: 1x2
      - {series: 'up{job="calwatch",instance="a"}', values: 1x2}
    alert_rule_test:
      - eval_time: 1m
        alertname: CalwatchAlarm
        exp_alerts:
          - exp_labels: {alarm_id: c1, monitor: sepsis, severity: page}
            exp_annotations:
              summary: "sepsis: Under-predicts."
              harm: high
              owner: ""
              link: ""
              runbook_url: docs/runbook.md#calwatchalarm

  - name: an alarm holds back tickets about the level until one of them is worse than it
    interval: 1m
    input_series:
      - {series: 'calwatch_raised_alarm_info{alarm_id="c1",kind="calibration",monitor="sepsis"}', values: 1x3}
      - {series: 'calwatch_verdict_info{monitor="sepsis",kind="alarm"}', values: 1 1 stale}
      - {series: 'calwatch_verdict_info{monitor="sepsis",kind="drifted"}', values: _ _ 1 stale}
      - {series: 'calwatch_verdict_info{monitor="sepsis",kind="miscalibrated"}', values: _ _ _ 1}
      - {series: 'up{job="calwatch",instance="a"}', values: 1x3}
    alert_rule_test:
      - eval_time: 1m
        alertname: CalwatchAlarmComesFirst
        exp_alerts:
          - exp_labels: {monitor: sepsis, severity: none}
            exp_annotations:
              summary: The alarm of sepsis tells what a ticket about its level would.
              runbook_url: docs/runbook.md#calwatchalarmcomesfirst
      - {eval_time: 2m, alertname: CalwatchAlarmComesFirst}
      - {eval_time: 3m, alertname: CalwatchAlarmComesFirst}

  - name: an alert carries the verdict's sentence, the owner and a link, and a backlog starts no page
    interval: 1m
    input_series:
      - &up {series: 'up{job="calwatch",instance="a"}', values: 1x70}
      - {series: 'calwatch_warnings{monitor="a \"b",kind="not_watched",instance="w:1"}', values: 0 1 1 1}
      - {series: 'calwatch_consumer_lag_records{topic="t",instance="w:1"}', values: 0 5000 0 5000}
      - series: calwatch_raised_alarm_info{alarm_id="n1",kind="not_watched",monitor="a \"b",instance="w:1"}
        values: _ _ 1 1
      - series: >-
          calwatch_verdict_info{monitor="a \"b",kind="not_watched",sentence="Not watched.",owner="Ward 5",
          page="/monitor?name=x",instance="w:1"}
        values: 1x4
      - {series: 'calwatch_warnings{monitor="falls",kind="miscalibrated",instance="w:1"}', values: 0 1}
      - {series: 'calwatch_warnings{monitor="falls",kind="drifted",instance="w:1"}', values: 0 1}
      - {series: 'calwatch_warnings{monitor="toss",kind="ranks_poorly",instance="w:1"}', values: 0 1}
      - series: >-
          calwatch_verdict_info{monitor="toss",kind="ranks_poorly",sentence="Does not tell who will fall.",
          severity="high",page="https://example.org/monitor?name=toss",instance="w:1"}
        values: 1x4
      - {series: 'calwatch_warnings{monitor="falls",kind="scores_shifted",instance="w:1"}', values: 0 1}
      - series: >-
          calwatch_verdict_info{monitor="falls",kind="miscalibrated",sentence="Under-predicts falls.",
          severity="high",page="https://example.org/monitor?name=falls",instance="w:1"}
        values: 1x4
    alert_rule_test:
      - {eval_time: 1m, alertname: CalwatchNotWatched}
      - eval_time: 3m
        alertname: CalwatchNotWatched
        exp_alerts:
          - exp_labels: {alarm_id: n1, monitor: a "b, severity: page}
            exp_annotations:
              summary: 'a "b: Not watched.'
              owner: Ward 5
              link: http://w:1/monitor?name=x
              runbook_url: docs/runbook.md#calwatchnotwatched
      - {eval_time: 0m, alertname: CalwatchMiscalibrated}
      - eval_time: 1m
        alertname: CalwatchMiscalibrated
        exp_alerts:
          - exp_labels: {monitor: falls, severity: ticket}
            exp_annotations:
              summary: "falls: Under-predicts falls."
              harm: high
              owner: ""
              link: https://example.org/monitor?name=falls
              runbook_url: docs/runbook.md#calwatchmiscalibrated
      - {eval_time: 0m, alertname: CalwatchRanksPoorly}
      - eval_time: 1m
        alertname: CalwatchRanksPoorly
        exp_alerts:
          - exp_labels: {monitor: toss, severity: ticket}
            exp_annotations:
              summary: "toss: Does not tell who will fall."
              harm: high
              owner: ""
              link: https://example.org/monitor?name=toss
              runbook_url: docs/runbook.md#calwatchrankspoorly
      - {eval_time: 0m, alertname: CalwatchDrifted}
      - eval_time: 1m
        alertname: CalwatchDrifted
        exp_alerts:
          - exp_labels: {monitor: falls, severity: ticket}
            exp_annotations:
              summary: "falls: The model has drifted since its first year."
              harm: high
              owner: ""
              link: https://example.org/monitor?name=falls
              runbook_url: docs/runbook.md#calwatchdrifted
      - {eval_time: 0m, alertname: CalwatchScoresShifted}
      - eval_time: 1m
        alertname: CalwatchScoresShifted
        exp_alerts:
          - exp_labels: {monitor: falls, severity: ticket}
            exp_annotations:
              summary: "falls: The model's scores have shifted."
              owner: ""
              link: https://example.org/monitor?name=falls
              runbook_url: docs/runbook.md#calwatchscoresshifted

  - name: a failed monitor pages at once, and a warning that lasts an hour makes one ticket
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_monitor_state{monitor="sepsis",state="failed",instance="a"}', values: 0 1}
      - {series: 'calwatch_raised_alarm_info{alarm_id="f1",kind="monitor_failed",monitor="sepsis"}', values: _ 1}
      - {series: 'calwatch_monitor_state{monitor="falls",state="monitoring",instance="a"}', values: 1 1}
      - {series: 'calwatch_blind_spots{monitor="sepsis",instance="a"}', values: 2x70}
      - {series: 'calwatch_blind_spots{monitor="falls",instance="a"}', values: 0x70}
      - {series: 'calwatch_warnings{monitor="sepsis",kind="blind_spot",instance="a"}', values: 2x70}
      - {series: 'calwatch_warnings{monitor="falls",kind="unmatched_model",instance="a"}', values: 1x70}
      - {series: 'calwatch_warnings{monitor="sepsis",kind="features_shifted",instance="a"}', values: 3x70}
      - {series: 'calwatch_warnings{monitor="falls",kind="curve_misfit",instance="a"}', values: 0x70}
    alert_rule_test:
      - {eval_time: 0m, alertname: CalwatchMonitorFailed}
      - eval_time: 1m
        alertname: CalwatchMonitorFailed
        exp_alerts:
          - exp_labels: {alarm_id: f1, monitor: sepsis, severity: page}
            exp_annotations:
              summary: The monitor sepsis has stopped on an error, so its model is not being watched.
              runbook_url: docs/runbook.md#calwatchmonitorfailed
      - {eval_time: 59m, alertname: CalwatchBlindSpot}
      - eval_time: 1h
        alertname: CalwatchBlindSpot
        exp_alerts:
          - exp_labels: {monitor: sepsis, severity: ticket}
            exp_annotations:
              summary: Almost everyone in a risk band of sepsis is treated, so decay there cannot be seen.
              runbook_url: docs/runbook.md#calwatchblindspot
      - {eval_time: 59m, alertname: CalwatchMonitorWarning}
      - eval_time: 1h
        alertname: CalwatchMonitorWarning
        exp_alerts:
          - exp_labels: {monitor: falls, kind: unmatched_model, severity: ticket}
            exp_annotations:
              summary: The monitor falls has the warning unmatched_model.
              runbook_url: docs/runbook.md#calwatchmonitorwarning
          - exp_labels: {monitor: sepsis, kind: features_shifted, severity: ticket}
            exp_annotations:
              summary: The monitor sepsis has the warning features_shifted.
              runbook_url: docs/runbook.md#calwatchmonitorwarning

  - name: losing one worker is a ticket, and losing the last is a page
    interval: 1m
    input_series:
      - {series: 'up{job="calwatch",instance="a"}', values: 1x19 0x20}
      - {series: 'up{job="calwatch",instance="b"}', values: 0x40}
      - {series: 'up{job="other",instance="c"}', values: 1x40}
    alert_rule_test:
      - eval_time: 15m
        alertname: CalwatchWorkerDown
        exp_alerts: &worker_down
          - exp_labels: {job: calwatch, instance: b, severity: ticket}
            exp_annotations:
              summary: The worker b does not answer, and the others have its work.
              runbook_url: docs/runbook.md#calwatchworkerdown
      - {eval_time: 14m, alertname: CalwatchWorkerDown}
      - {eval_time: 24m, alertname: CalwatchDown}
      - eval_time: 25m
        alertname: CalwatchDown
        exp_alerts: &down
          - exp_labels: {severity: page}
            exp_annotations:
              summary: No calwatch worker answers, or none can reach Redis, so no model is being watched.
              runbook_url: docs/runbook.md#calwatchdown
      - {eval_time: 40m, alertname: CalwatchWorkerDown, exp_alerts: *worker_down}

  - name: having no targets at all is a page too
    interval: 1m
    alert_rule_test:
      - {eval_time: 5m, alertname: CalwatchDown, exp_alerts: *down}

  - name: an incomplete feed pages with its owner and the alarm's text, and through an outage until it is whole
    interval: 1m
    input_series:
      - {series: 'up{job="calwatch",instance="a"}', values: 1 1 0x9 1 1}
      - {series: 'calwatch_feed_stalled{feed="outcomes",topic="out"}', values: 0 0 stale _x9 0 0}
      - series: calwatch_raised_alarm_info{alarm_id="h1",kind="feed_incomplete",feed="outcomes"}
        values: _ 1 stale _x9 1 stale
      - series: calwatch_feed_alarm_info{alarm_id="h1",feed="outcomes",owner="interfaces",summary="It has a hole."}
        values: _ 1 stale _x9 1 stale
    alert_rule_test:
      - {eval_time: 0m, alertname: CalwatchFeedIncomplete}
      - eval_time: 1m
        alertname: CalwatchFeedIncomplete
        exp_alerts:
          - exp_labels: &incomplete {alarm_id: h1, feed: outcomes, topic: out, severity: page}
            exp_annotations:
              summary: It has a hole.
              owner: interfaces
              runbook_url: docs/runbook.md#calwatchfeedincomplete
      - eval_time: 10m
        alertname: CalwatchFeedIncomplete
        exp_alerts:
          - exp_labels: *incomplete
            exp_annotations:
              summary: Records are missing from the outcomes feed.
              owner: ""
              runbook_url: docs/runbook.md#calwatchfeedincomplete
      - {eval_time: 13m, alertname: CalwatchFeedIncomplete}

  - name: a stalled feed pages at once, and queues alert only if they last
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_feed_stalled{feed="outcomes",topic="out",instance="a"}', values: 0 1}
      - {series: 'calwatch_feed_stalled{feed="outcomes",topic="out",instance="b"}', values: 0 1}
      - {series: 'calwatch_raised_alarm_info{alarm_id="o1",kind="feed_stalled",feed="outcomes"}', values: _ 1}
      - {series: 'calwatch_raised_alarm_info{alarm_id="c1",kind="clock_ahead",feed="outcomes"}', values: _ 1}
      - {series: 'calwatch_outbox_records{instance="a"}', values: 1x9 0 1x20}
      - {series: 'calwatch_join_running{instance="a"}', values: 0x9 1 0x20}
      - {series: 'calwatch_join_backlog_batches{instance="a"}', values: 500x9 3 500x20}
      - {series: 'calwatch_consumer_lag_records{topic="out",instance="a"}', values: 5000x9 0 5000x20}
      # Summed over the workers, this lag would pass the threshold.
      - {series: 'calwatch_consumer_lag_records{topic="in",instance="a"}', values: 600x30}
      - {series: 'calwatch_consumer_lag_records{topic="in",instance="b"}', values: 600x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: CalwatchFeedStalled}
      - eval_time: 1m
        alertname: CalwatchFeedStalled
        exp_alerts:
          - exp_labels: {alarm_id: o1, feed: outcomes, topic: out, severity: page}
            exp_annotations:
              summary: The outcomes feed has stalled, and every chart waits for it.
              owner: ""
              runbook_url: docs/runbook.md#calwatchfeedstalled
      - {eval_time: 0m, alertname: CalwatchClockAhead}
      - eval_time: 1m
        alertname: CalwatchClockAhead
        exp_alerts:
          - exp_labels: {alarm_id: c1, feed: outcomes, topic: out, severity: page}
            exp_annotations:
              summary: The clock of the outcomes feed has run ahead, so no model is being watched.
              owner: ""
              runbook_url: docs/runbook.md#calwatchclockahead
      - {eval_time: 25m, alertname: CalwatchJoinStopped}
      - eval_time: 26m
        alertname: CalwatchJoinStopped
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: Workers answer, but none is closing episodes, so no model is being watched.
              runbook_url: docs/runbook.md#calwatchjoinstopped
      - {eval_time: 20m, alertname: CalwatchOutboxStuck}
      - eval_time: 21m
        alertname: CalwatchOutboxStuck
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: Kafka is not confirming alarms or dead letters, so the alarm topic is behind.
              runbook_url: docs/runbook.md#calwatchoutboxstuck
      - {eval_time: 25m, alertname: CalwatchConsumerLag}
      - eval_time: 26m
        alertname: CalwatchConsumerLag
        exp_alerts:
          - exp_labels: {topic: out, severity: ticket}
            exp_annotations:
              summary: 5k records on out are waiting to be read.
              runbook_url: docs/runbook.md#calwatchconsumerlag
      - {eval_time: 25m, alertname: CalwatchJoinBacklog}
      - eval_time: 26m
        alertname: CalwatchJoinBacklog
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: Events are being stored faster than they are joined into episodes.
              runbook_url: docs/runbook.md#calwatchjoinbacklog

  - name: a stall pages even without an id, but not the old one that a worker finds as it starts
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_stalled{instance="a"}', values: 1 0 0 1 1}
      - {series: 'calwatch_stalled{instance="b"}', values: 1 0 0 1 1}
    alert_rule_test:
      - {eval_time: 1m, alertname: CalwatchStalled}
      - {eval_time: 3m, alertname: CalwatchStalled}
      - eval_time: 4m
        alertname: CalwatchStalled
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: calwatch answers but cannot make progress, so no model is being watched.
              runbook_url: docs/runbook.md#calwatchstalled

  - name: episodes that are being left out make a ticket, and those of long ago do not
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_episodes_total{monitor="now",fate="uncovered",instance="a"}', values: 0 0 7}
      - {series: 'calwatch_episodes_total{monitor="then",fate="uncovered",instance="a"}', values: 9 9 9}
      - {series: 'calwatch_episodes_total{monitor="then",fate="treated",instance="a"}', values: 1 2 3}
    alert_rule_test:
      - {eval_time: 1m, alertname: CalwatchEpisodesLeftOut}
      - eval_time: 2m
        alertname: CalwatchEpisodesLeftOut
        exp_alerts:
          - exp_labels: {monitor: now, severity: ticket}
            exp_annotations:
              summary: The monitor now is leaving out episodes, because a feed may be incomplete.
              runbook_url: docs/runbook.md#calwatchepisodesleftout

  - name: rejected and late events are judged against the topic's traffic
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_events_total{topic="busy",instance="a"}', values: 0+1000x30}
      - {series: 'calwatch_rejected_records_total{topic="busy",instance="a"}', values: 0+6x30}
      - {series: 'calwatch_rejected_records_total{topic="busy",instance="b"}', values: 0+6x30}
      - {series: 'calwatch_late_events_total{topic="busy",instance="a"}', values: 0+20x30}
      - {series: 'calwatch_events_total{topic="broken",instance="a"}', values: 50x30}
      - {series: 'calwatch_rejected_records_total{topic="broken",instance="a"}', values: 0+1x30}
      - {series: 'calwatch_late_events_total{topic="broken",instance="a"}', values: 40x30}
    alert_rule_test:
      - {eval_time: 10m, alertname: CalwatchRejectedRecords}
      - eval_time: 30m
        alertname: CalwatchRejectedRecords
        exp_alerts:
          - exp_labels: {topic: broken, severity: ticket}
            exp_annotations:
              summary: More than 1 record is rejected for every 100 events on broken.
              runbook_url: docs/runbook.md#calwatchrejectedrecords
      - {eval_time: 10m, alertname: CalwatchLateEvents}
      - eval_time: 30m
        alertname: CalwatchLateEvents
        exp_alerts:
          - exp_labels: {topic: busy, severity: ticket}
            exp_annotations:
              summary: More than 1% of the events on busy come after their episode has closed.
              runbook_url: docs/runbook.md#calwatchlateevents

  - name: a restart that raises the next alarm at once makes a new page, which nobody has taken
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_alarm_active{monitor="m"}', values: 1 1 1}
      - {series: 'calwatch_raised_alarm_info{alarm_id="c1",kind="calibration",monitor="m"}', values: 1 stale}
      - {series: 'calwatch_acknowledged_alarm_info{alarm_id="c1",kind="calibration",monitor="m"}', values: 1 stale}
      - {series: 'calwatch_raised_alarm_info{alarm_id="c2",kind="calibration",monitor="m"}', values: _ 1 1}
    promql_expr_test:
      - eval_time: 1m
        expr: &firing count by (alertname, alarm_id, monitor) (ALERTS{alertstate="firing",alertname!="CalwatchAlarmComesFirst"})
        exp_samples: [{labels: '{alertname="CalwatchAlarm",alarm_id="c2",monitor="m"}', value: 1}]

  - name: a failure or an alarm that has no id pages after a minute, and one whose id soon follows pages once
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_monitor_state{monitor="no id",state="failed"}', values: 1 1 1 0}
      - {series: 'calwatch_alarm_active{monitor="alarmed"}', values: 1 1 1 0}
      - {series: 'calwatch_verdict_info{monitor="alarmed",kind="failed"}', values: 1 1 1 stale}
      - {series: 'calwatch_monitor_state{monitor="id",state="failed"}', values: 1 1 1 0}
      - {series: 'calwatch_verdict_info{monitor="id",kind="failed"}', values: 1 1 1 stale}
      - {series: 'calwatch_raised_alarm_info{alarm_id="f1",kind="monitor_failed",monitor="id"}', values: _ 1 1 stale}
    promql_expr_test:
      - {eval_time: 0m, expr: *firing}
      - eval_time: 1m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CalwatchMonitorFailed",monitor="no id"}', value: 1}
          - {labels: '{alertname="CalwatchMonitorFailed",monitor="alarmed"}', value: 1}
          - {labels: '{alertname="CalwatchAlarm",monitor="alarmed"}', value: 1}
          - {labels: '{alertname="CalwatchMonitorFailed",alarm_id="f1",monitor="id"}', value: 1}
      - {eval_time: 3m, expr: *firing}

  - name: a stall that has an id pages once, with it, and lost records page nobody
    interval: 1m
    input_series:
      - *up
      - {series: calwatch_stalled, values: 1 1 0}
      - {series: 'calwatch_raised_alarm_info{alarm_id="s1",kind="service_stalled"}', values: 1 1 stale}
      - {series: 'calwatch_feed_stalled{feed="outcomes",topic="out"}', values: 0 0 0}
      - {series: 'calwatch_raised_alarm_info{alarm_id="l1",kind="records_lost",feed="outcomes"}', values: 1 1 1}
    promql_expr_test:
      - {eval_time: 1m, expr: *firing, exp_samples: [{labels: '{alertname="CalwatchStalled",alarm_id="s1"}', value: 1}]}
      - {eval_time: 2m, expr: *firing}
