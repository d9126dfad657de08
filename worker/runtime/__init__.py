"""Everything that talks to Kafka. No other package imports Faust or aiokafka."""
