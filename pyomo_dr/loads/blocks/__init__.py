"""Loads that are a ready LP: a Pyomo block, or a bid."""
