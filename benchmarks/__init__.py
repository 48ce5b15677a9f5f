"""Benchmarks: `python -m benchmarks [SECTION ...]`. Every figure is a ratio to a peer in the same run."""
