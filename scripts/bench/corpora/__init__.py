"""The inputs of the benchmarks, built on first use and kept in the data directory."""
