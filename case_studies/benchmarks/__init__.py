"""The parts of `benchmark.py`, their models, and the yardstick."""
