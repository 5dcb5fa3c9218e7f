"""Made-up inputs, for the benchmarks."""
