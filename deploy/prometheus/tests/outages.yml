# No alert may resolve because calwatch cannot be seen, or because its state has stepped back.
rule_files: [../rules.yml]
evaluation_interval: 1m

tests:
  # Minutes 8 and 70: one scrape fails. 72 to 91: no worker answers. 93: Redis has been emptied.
  # 94 to 113: the workers catch up. 114: all is as it was. 130: every cause really ends.
  - name: every alert outlasts a failed scrape, an outage and an emptied Redis, and ends with its cause
    interval: 1m
    input_series:
      - {series: 'up{job="calwatch",instance="a"}', values: 1x7 0 1x60 0 1 0x19 1x60}
      - {series: 'up{job="calwatch",instance="b"}', values: 0x129 1x22}
      - series: calwatch_raised_alarm_info{alarm_id="c1",kind="calibration",monitor="m"}
        values: &info 1x7 stale 1x60 stale 1 stale _x19 1 stale _x20 1x15 stale
      - {series: 'calwatch_acknowledged_alarm_info{alarm_id="c1",kind="calibration",monitor="m"}', values: *info}
      - {series: 'calwatch_raised_alarm_info{alarm_id="f1",kind="monitor_failed",monitor="f"}', values: *info}
      - {series: 'calwatch_raised_alarm_info{alarm_id="n1",kind="not_watched",monitor="m"}', values: *info}
      - {series: 'calwatch_raised_alarm_info{alarm_id="o1",kind="feed_stalled",feed="outcomes"}', values: *info}
      - {series: 'calwatch_raised_alarm_info{alarm_id="s1",kind="service_stalled"}', values: *info}
      - series: calwatch_alarm_active{monitor="m"}
        values: &gauge 1x7 stale 1x60 stale 1 stale _x19 1 0x20 1x15 0x22
      - {series: 'calwatch_alarm_acknowledged{monitor="m"}', values: *gauge}
      - {series: 'calwatch_monitor_state{monitor="f",state="failed"}', values: *gauge}
      - {series: 'calwatch_monitor_state{monitor="without an id",state="failed"}', values: *gauge}
      - {series: 'calwatch_warnings{monitor="m",kind="not_watched"}', values: *gauge}
      - {series: 'calwatch_warnings{monitor="m",kind="miscalibrated"}', values: *gauge}
      - {series: 'calwatch_warnings{monitor="m",kind="ranks_poorly"}', values: *gauge}
      - {series: 'calwatch_warnings{monitor="m",kind="drifted"}', values: *gauge}
      - {series: 'calwatch_warnings{monitor="m",kind="scores_shifted"}', values: *gauge}
      - {series: 'calwatch_warnings{monitor="m",kind="curve_misfit"}', values: *gauge}
      - {series: 'calwatch_blind_spots{monitor="m"}', values: *gauge}
      - {series: 'calwatch_feed_stalled{feed="outcomes",topic="out"}', values: *gauge}
      - {series: calwatch_stalled, values: *gauge}
      - {series: calwatch_outbox_records, values: *gauge}
      - {series: calwatch_join_running, values: 0x7 stale 0x60 stale 0 stale _x19 0x37 1x22}
      - series: calwatch_consumer_lag_records{topic="out"}
        values: &queue 0 5000x6 stale 5000x60 stale 5000 stale _x19 5000 0 5000x35 0x22
      - {series: calwatch_join_backlog_batches, values: *queue}
      - {series: 'calwatch_events_total{topic="out"}', values: 900x7 stale 900x60 stale 900 stale _x19 900 0+45x20 900x38}
    promql_expr_test:
      # The longest `for` is an hour, so the failed scrape of minute 8 has reset none.
      - eval_time: 61m
        expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples: &all
          - {labels: '{alertname="CalwatchAlarm"}', value: 1}
          - {labels: '{alertname="CalwatchAlarmAcknowledged"}', value: 1}
          - {labels: '{alertname="CalwatchAlarmComesFirst"}', value: 1}
          - {labels: '{alertname="CalwatchMonitorFailed"}', value: 2}
          - {labels: '{alertname="CalwatchNotWatched"}', value: 1}
          - {labels: '{alertname="CalwatchMiscalibrated"}', value: 1}
          - {labels: '{alertname="CalwatchRanksPoorly"}', value: 1}
          - {labels: '{alertname="CalwatchDrifted"}', value: 1}
          - {labels: '{alertname="CalwatchScoresShifted"}', value: 1}
          - {labels: '{alertname="CalwatchBlindSpot"}', value: 1}
          - {labels: '{alertname="CalwatchMonitorWarning"}', value: 1}
          - {labels: '{alertname="CalwatchWorkerDown"}', value: 1}
          - {labels: '{alertname="CalwatchStalled"}', value: 1}
          - {labels: '{alertname="CalwatchFeedStalled"}', value: 1}
          - {labels: '{alertname="CalwatchJoinStopped"}', value: 1}
          - {labels: '{alertname="CalwatchOutboxStuck"}', value: 1}
          - {labels: '{alertname="CalwatchConsumerLag"}', value: 1}
          - {labels: '{alertname="CalwatchJoinBacklog"}', value: 1}
      - {eval_time: 70m, expr: *firing, exp_samples: *all}
      - {eval_time: 71m, expr: *firing, exp_samples: *all}
      - eval_time: 91m
        expr: count by (alertname) (ALERTS{alertstate="firing",alertname!="CalwatchDown"})
        exp_samples: *all
      - {eval_time: 93m, expr: *firing, exp_samples: *all}
      - {eval_time: 113m, expr: *firing, exp_samples: *all}
      - {eval_time: 114m, expr: *firing, exp_samples: *all}
      - {eval_time: 129m, expr: *firing, exp_samples: *all}
      # An alarm that came back and was then closed does not wait for the end of the catch-up.
      - {eval_time: 130m, expr: 'ALERTS{alarm_id!=""}'}
      - {eval_time: 141m, expr: ALERTS}

  - name: a restart resolves the page at once in an ordinary backlog
    interval: 1m
    input_series:
      - &up {series: 'up{job="calwatch",instance="a"}', values: 1x500}
      - {series: 'calwatch_raised_alarm_info{alarm_id="c1",kind="calibration",monitor="m"}', values: 1 1 stale}
      - {series: 'calwatch_consumer_lag_records{topic="out"}', values: 5000x5}
      - {series: 'calwatch_events_total{topic="out"}', values: 0+100x5}
    promql_expr_test:
      - {eval_time: 1m, expr: &pages 'count(ALERTS{alertstate="firing",severity="page"})', exp_samples: &one [{value: 1}]}
      - {eval_time: 2m, expr: *pages}

  - name: an alarm that a restore has lost for good resolves ten minutes after the catch-up
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_raised_alarm_info{alarm_id="c1",kind="calibration",monitor="m"}', values: 1 1 stale}
      - {series: 'calwatch_alarm_active{monitor="m"}', values: 1 1 0x30}
      - {series: 'calwatch_feed_clock_timestamp_seconds{feed="outcomes",topic="out"}', values: 900 900 500x30}
      - {series: 'calwatch_consumer_lag_records{topic="out"}', values: 0 0 0 5000x7 0x20}
    promql_expr_test:
      - {eval_time: 19m, expr: *pages, exp_samples: *one}
      - {eval_time: 21m, expr: *pages}

  - name: an alarm is held while the episodes that raised it are closed again
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_raised_alarm_info{alarm_id="c1",kind="calibration",monitor="m"}', values: 1 1 stale 1}
      - {series: 'calwatch_episodes_total{monitor="m",fate="monitored"}', values: 900 900 800 900}
    promql_expr_test:
      - {eval_time: 2m, expr: *pages, exp_samples: *one}

  - name: after Redis is emptied, a stalled feed's page lasts until the feed moves
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_raised_alarm_info{alarm_id="o1",kind="feed_stalled",feed="outcomes"}', values: 1 1 stale}
      - {series: 'calwatch_feed_stalled{feed="outcomes",topic="out"}', values: 1 1 0x40}
      - {series: 'calwatch_feed_clock_timestamp_seconds{feed="outcomes",topic="out"}', values: 900 900 0 900x36 950}
      - {series: 'calwatch_feed_silence_seconds{feed="outcomes",topic="out"}', values: 4000 4060 0 0+60x36 0}
    promql_expr_test:
      - {eval_time: 39m, expr: *pages, exp_samples: *one}
      - {eval_time: 40m, expr: *pages}

  - name: a restore is seen by the age of the last progress, though no event has come since the backup
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_raised_alarm_info{alarm_id="o1",kind="feed_stalled",feed="outcomes"}', values: 1 1 stale 1}
      - {series: 'calwatch_feed_stalled{feed="outcomes",topic="out"}', values: 1 1 0 1}
      - {series: calwatch_progress_age_seconds, values: 1 1 7200 1}
    promql_expr_test:
      - {eval_time: 2m, expr: *pages, exp_samples: *one}

  - name: an alert that was only pending does not fire in an outage
    interval: 1m
    input_series:
      - {series: 'up{job="calwatch",instance="a"}', values: 1 1 0x30}
      - {series: calwatch_join_running, values: 1 0 stale}
      - {series: calwatch_outbox_records, values: 0 1 stale}
    promql_expr_test:
      - {eval_time: 30m, expr: *firing, exp_samples: [{labels: '{alertname="CalwatchDown"}', value: 1}]}

  # The backup is restored in minute 30, and the counts are back where they were in minute 33.
  - name: counts that are read again after a restore neither make a ticket nor end one
    interval: 1m
    input_series:
      - *up
      - {series: 'calwatch_episodes_total{monitor="long ago",fate="uncovered"}', values: 9x29 5 6 7 9x400}
      - {series: 'calwatch_events_total{topic="bad long ago"}', values: 90000+100x29 80000+4000x2 93300+100x400}
      - {series: 'calwatch_rejected_records_total{topic="bad long ago"}', values: 5000x29 4000x2 5000x400}
      - {series: 'calwatch_late_events_total{topic="bad long ago"}', values: 5000x29 4000x2 5000x400}
      - {series: 'calwatch_events_total{topic="bad now"}', values: 90000+100x29 80000+4000x2 93300+100x400}
      - {series: 'calwatch_rejected_records_total{topic="bad now"}', values: 0+5x29 0x2 165+5x400}
      - {series: 'calwatch_late_events_total{topic="bad now"}', values: 0+5x29 0x2 165+5x400}
    promql_expr_test:
      - eval_time: 29m
        expr: &tickets count by (alertname, topic) (ALERTS)
        exp_samples: &bad_now
          - {labels: '{alertname="CalwatchRejectedRecords",topic="bad now"}', value: 1}
          - {labels: '{alertname="CalwatchLateEvents",topic="bad now"}', value: 1}
      - {eval_time: 31m, expr: *tickets, exp_samples: *bad_now}
      - {eval_time: 60m, expr: *tickets, exp_samples: *bad_now}
      - {eval_time: 391m, expr: *tickets, exp_samples: *bad_now}
