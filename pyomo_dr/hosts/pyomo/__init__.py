"""Pyomo models as problems: compiling them, writing solutions back, and auditing those."""
