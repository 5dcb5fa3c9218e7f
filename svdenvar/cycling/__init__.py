"""Cycling: one engine for the nightly service and for experiments."""
