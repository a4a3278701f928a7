"""The programs of docs/uncertain-fleets.md at 929742e. They must never be edited."""

import numpy as np
import pyomo.environ as pyo
import pyomo_dr as dr

hours = dr.Horizon(3)
needs = {"Mon": 4, "Tue": 5, "Wed": 6, "Thu": 4, "Fri": 1}  # kWh
days = {name: dr.DeferrableLoads(hours, energy=kwh, max_power=7) for name, kwh in needs.items()}

for reliability in (1.0, 0.8):
    firm = dr.FirmFleet(days, reliability)
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=firm, unit="kW")
    model.bill = pyo.Objective(expr=np.dot([0.3, 0.2, 0.1], list(model.flex.power.values())))
    solution = dr.solve(model)
    print((model.flex.profile() - firm.baseline()).round(6) + 0, solution.served(model.flex))
# prints: [-1.  0.  1.] ['Mon', 'Tue', 'Wed', 'Thu', 'Fri']
# prints: [-4.  0.  4.] ['Mon', 'Tue', 'Wed', 'Thu']

others = [dr.DeferrableLoads(hours, energy=kwh, max_power=7) for kwh in (5, 3)]
print(firm.missed(model.flex.profile(), others).round(6))
# prints: [0.   0.25]
shift = model.flex.profile() - firm.baseline()
print(dr.disaggregate(others[0], dr.Fleet(others[0]).baseline() + shift).power.round(6) + 0)
# prints: [[1. 0. 4.]]
