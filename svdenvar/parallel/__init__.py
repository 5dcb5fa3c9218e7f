"""Ranks, the memory that they share, and the division of the work among them."""
