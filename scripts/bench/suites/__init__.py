"""One module for each suite, each with a `run(bench)` that prints its tables."""
