"""Firm fleets: one shift from the baseline that most scenarios of some loads can deliver."""
