# A file of its own, as two weeks of evaluations a minute apart are slow.
rule_files: [../rules.yml]
evaluation_interval: 1d

tests:
  - name: a calibration alarm that was taken and then forgotten comes back as a ticket, and no other kind does
    interval: 1d
    input_series:
      - {series: 'calwatch_acknowledged_alarm_info{alarm_id="c1",kind="calibration",monitor="sepsis"}', values: 1x15}
      - {series: 'calwatch_acknowledged_alarm_info{alarm_id="n1",kind="not_watched",monitor="falls"}', values: 1x15}
    alert_rule_test:
      - {eval_time: 13d, alertname: CalwatchRestartOverdue}
      - eval_time: 14d
        alertname: CalwatchRestartOverdue
        exp_alerts:
          - exp_labels: {alarm_id: c1, monitor: sepsis, severity: ticket}
            exp_annotations:
              summary: The alarm of sepsis was taken two weeks ago. Dismiss it if it was needless, or restart after a lasting change.
              runbook_url: docs/runbook.md#calwatchrestartoverdue
