"""The Pyomo block, and the solve that makes its dispatch deliverable."""
