"""One description of a load, in `data.py`, and each feature as a function of it."""
