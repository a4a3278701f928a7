"""The Pyomo block, and putting it into a model."""
