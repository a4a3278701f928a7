"""The programs of docs/loads.md in release 0.1.0. They must never be edited."""

import pyomo.environ as pyo

import pyomo_dr as dr

four = dr.Horizon(4)
car = dr.DeferrableLoads(four, energy=5, max_power=4, arrival=0.5, departure=2.25)
print(dr.aggregate(car).bounds()[1].round(6))
# prints: [2. 4. 1. 0.]

kiln = pyo.ConcreteModel()
kiln.on = pyo.Var(range(3), domain=pyo.Binary)
kiln.once = pyo.Constraint(expr=sum(kiln.on.values()) == 1)
power = [100 * on for on in kiln.on.values()]
relaxed = dr.PyomoLoad(dr.Horizon(3), kiln, power=power, relax_integers=True)
print(dr.aggregate(relaxed).contains([50, 50, 0]))
# prints: True
