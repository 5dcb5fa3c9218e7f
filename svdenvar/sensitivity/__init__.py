"""What a forecast owes to its initial state, and to each observation."""
