"""Benchmarks. Each module has a function `measure`, whose figures docs/benchmarks.md explains."""
