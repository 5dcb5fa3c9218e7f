"""Scores: against the truth, against observations, and of the storm."""
