"""A stabilised Dantzig-Wolfe decomposition, for a continuous problem with convex fleets.

`loop.py` is the place to start reading.
"""
