"""Grids, and their multi-period models: the DC optimal power flow and the radial feeder."""
