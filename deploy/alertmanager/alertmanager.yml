route:
  receiver: ticket
  # Each alarm has a group of its own, so that a pager never takes the next for a repeat of the last.
  group_by: [alertname, monitor, alarm_id]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 1d
  routes:
    # Alertmanager resolves only a page that it remembers, and it forgets one after twice the repeat interval or
    # after --data.retention. An acknowledged page is not sent for days, so one route sends and resolves it, and
    # another repeats it. Their matchers must be the same, which gives both the same group key.
    # A page about a feed goes to those who run the feeds. For a feed with another owner, copy this pair.
    - matchers: ['severity="page"', 'feed=~".+"']
      receiver: feed-page
      repeat_interval: 1y
      continue: true
    - matchers: ['severity="page"', 'feed=~".+"']
      receiver: feed-page-again
      group_wait: 4h
      repeat_interval: 4h
    - matchers: ['severity="page"']
      receiver: page
      repeat_interval: 1y
      continue: true
    - matchers: ['severity="page"']
      receiver: page-again
      group_wait: 4h
      repeat_interval: 4h
    - matchers: ['severity="none"']
      receiver: nobody

inhibit_rules:
  # `calwatch ack` stops the repeats of that alarm's page.
  - source_matchers: ['alertname="CalwatchAlarmAcknowledged"']
    target_matchers: ['severity="page"']
    equal: [alarm_id]
  # One cause, one message.
  - source_matchers: ['alertname="CalwatchAlarmComesFirst"']
    target_matchers: ['alertname=~"CalwatchMiscalibrated|CalwatchDrifted"']
    equal: [monitor]
  - source_matchers: ['alertname="CalwatchMiscalibrated"']
    target_matchers: ['alertname="CalwatchDrifted"']
    equal: [monitor]
  - source_matchers: ['alertname="CalwatchFeedIncomplete"']
    target_matchers: ['alertname=~"CalwatchRejectedRecords|CalwatchLateEvents"']
    equal: [topic]
  - source_matchers: ['alertname="CalwatchStalled"']
    target_matchers: ['alertname=~"CalwatchJoinStopped|CalwatchOutboxStuck"']

# Nobody is told until these three addresses are replaced with your own receivers.
receivers:
  - &page
    name: page
    webhook_configs:
      - url: http://127.0.0.1:5001/page
  - <<: *page
    name: page-again
  - &feed-page
    name: feed-page
    webhook_configs:
      - url: http://127.0.0.1:5001/feed-page
  - <<: *feed-page
    name: feed-page-again
  - name: ticket
    webhook_configs:
      - url: http://127.0.0.1:5001/ticket
  - name: nobody
