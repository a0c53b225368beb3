apiVersion: 1
providers:
  - name: digitwire
    type: file
    options:
      path: /etc/grafana/dashboards
