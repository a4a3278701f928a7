"""The step for firm fleets: one shift from the baseline that most scenarios can deliver."""
