router:
  enabled: true
  existingSecrets: [alertmanager-login]
config:
  routing:
    receivers:
      oncall:
        type: alertmanager
        url: http://alertmanager:9093
        token_file: /etc/riocpd/secrets/alertmanager-login/token
