"""Sums of loads that an operator can hold: outer polytopes, inner hulls, batteries."""
