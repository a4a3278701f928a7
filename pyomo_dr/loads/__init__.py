"""The kinds of load, and all that the package asks of a load."""
