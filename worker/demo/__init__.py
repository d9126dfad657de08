"""Simulated services, and the demonstration that runs them through a broker and a worker."""
