# Read by the worker, the router and the simulator. docs/configuration.md lists every setting.
# `docker compose kill -s HUP worker router` applies a change, and `topics` takes names or patterns.
brokers: ["kafka:19092"]

# The worker creates this topic. docs/incidents.md describes its records.
incidents: {topic: incidents}

routing:
  receivers:
    oncall:
      type: alertmanager
      send: incidents
      url: http://alertmanager:9093
      links:
        dashboard: http://127.0.0.1:3000/d/riocpd-changes?var-key=$key&from=$from&to=$to
