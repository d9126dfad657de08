apiVersion: 1
providers:
  - name: riocpd
    folder: riocpd
    type: file
    options:
      path: /etc/riocpd/dashboards
