"""Runs that take minutes: the figures in the docs, benchmarks and outside references."""
