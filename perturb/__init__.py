"""Random fields with a stated variance and correlation length."""
