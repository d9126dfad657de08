# Read by the worker, the router and the simulator. docs/configuration.md lists every setting.
brokers: ["kafka:19092"]

routing:
  receivers:
    oncall: {type: alertmanager, url: "http://alertmanager:9093"}
