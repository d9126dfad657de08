"""Carries events to Alertmanager, Grafana and webhooks."""
