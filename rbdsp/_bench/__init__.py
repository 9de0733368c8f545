"""Latency measurement, shared by `rbdsp bench` and `pytest --benchmark-only`."""
