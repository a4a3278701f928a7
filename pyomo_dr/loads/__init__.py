"""The kinds of load: parameters, checks, Pyomo blocks and chains."""
