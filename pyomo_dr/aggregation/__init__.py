"""Fleets: their outer and inner sums, and the way back to single loads."""
