"""The programs of README.md at 929742e. They must never be edited."""

import pyomo.environ as pyo
import pyomo_dr as dr

day = dr.Horizon(periods=24, step_hours=1.0)
cars = dr.DeferrableLoads(day, energy=[20, 30], max_power=7, arrival=[0, 14], departure=[7, 24])
cell = dr.StorageLoads(day, capacity=10, max_charge=5, max_discharge=5, initial=5, final=5)
price = [100] * 7 + [300] * 14 + [150] * 3  # $/MWh

model = pyo.ConcreteModel()
model.T = pyo.RangeSet(0, 23)
model.flex = dr.DemandResponse(loads=[cars, cell], time=model.T)  # power[t] is in MW
model.fuse = pyo.Constraint(model.T, rule=lambda m, t: m.flex.power[t] <= 0.009)
model.cost = pyo.Objective(expr=sum(price[t] * model.flex.power[t] for t in model.T))

solution = dr.solve(model)
schedules = solution.schedule(model.flex).power  # kW, with a row for each load
print(f"${solution.objective:.2f}", schedules.shape)
# prints: $6.10 (3, 24)
