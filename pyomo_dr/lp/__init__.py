"""Linear programs: Pyomo to matrices, solver engines, and sub-solves."""
