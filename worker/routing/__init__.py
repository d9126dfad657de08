"""Carries events and incidents to Alertmanager, Grafana, Slack and webhooks."""
