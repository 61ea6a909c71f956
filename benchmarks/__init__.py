"""Measurements of accuracy, speed and load. Run each with `python -m benchmarks.NAME`."""
