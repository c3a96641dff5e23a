apiVersion: 1
providers:
  - name: calwatch
    folder: calwatch
    type: file
    options: {path: /etc/grafana/dashboards}
