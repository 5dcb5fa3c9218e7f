"""Observing system simulation experiments."""
