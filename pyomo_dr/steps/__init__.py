"""Steps that turn a problem into simpler ones, and their results back. See `pipeline.py`."""
