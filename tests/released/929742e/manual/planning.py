"""The programs of docs/planning.md at 929742e. They must never be edited."""

import pyomo.environ as pyo
import pyomo_dr as dr

hours = dr.Horizon(4)
cars = dr.Fleet(dr.DeferrableLoads(hours, energy=[4, 8], max_power=4, count=[1500, 500]))
print(cars.baseline(), cars.baselines()[0])
# prints: [8000. 2000.    0.    0.] [4. 0. 0. 0.]

model = pyo.ConcreteModel()
model.share, model.peak = pyo.Var(bounds=(0, 1)), pyo.Var()
model.flex = dr.DemandResponse(loads=cars, enrolled=model.share)
other = [10, 9, 12, 12]  # MW
model.below = pyo.Constraint(range(4), rule=lambda m, t: other[t] + m.flex.power[t] <= m.peak)
model.cost = pyo.Objective(expr=100 * model.peak + 400 * model.share)
schedule = dr.solve(model).schedule(model.flex)
print(f"{schedule.enrolled:.0%} enrolled, for a peak of {model.peak.value:.2f} MW")
# prints: 59% enrolled, for a peak of 13.25 MW
