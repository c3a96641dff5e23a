route:
  receiver: ticket
  group_by: [alertname, monitor]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 1d
  routes:
    - matchers: ['severity="page"']
      receiver: page
      repeat_interval: 4h
    - matchers: ['severity="none"']
      receiver: nobody

inhibit_rules:
  # `calwatch ack` stops the repeats of that monitor's page.
  - source_matchers: ['alertname="CalwatchAlarmAcknowledged"']
    target_matchers: ['alertname="CalwatchAlarm"']
    equal: [monitor]
  # One cause, one message.
  - source_matchers: ['alertname="CalwatchAlarm"']
    target_matchers: ['alertname="CalwatchMiscalibrated"']
    equal: [monitor]
  - source_matchers: ['alertname="CalwatchStalled"']
    target_matchers: ['alertname=~"CalwatchJoinStopped|CalwatchOutboxStuck"']

# Nobody is told until these two addresses are replaced with your own receivers.
receivers:
  - name: page
    webhook_configs:
      - url: http://127.0.0.1:5001/page
  - name: ticket
    webhook_configs:
      - url: http://127.0.0.1:5001/ticket
  - name: nobody
