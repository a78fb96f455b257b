"""Benchmarks; `./run bench --help` lists them."""
