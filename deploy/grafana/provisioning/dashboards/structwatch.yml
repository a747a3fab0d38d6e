apiVersion: 1
providers:
  - name: structwatch
    folder: structwatch
    type: file
    options:
      path: /etc/grafana/dashboards
