"""Benchmarks that time fallgraph beside its alternatives. See `python -m benchmarks --help`."""
