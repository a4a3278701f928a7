"""Linear programs: as arrays, from and to Pyomo, and the engines that solve them."""
