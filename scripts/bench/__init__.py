"""Benchmarks of nearjoin. Start them with scripts/bench.sh."""
