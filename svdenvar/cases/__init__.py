"""Made-up inputs, for the demo and the benchmarks."""
