"""Filters that know nothing of heartbeats."""
