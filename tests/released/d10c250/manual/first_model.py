"""The programs of docs/first-model.md in release 0.1.0. They must never be edited."""

import pyomo.environ as pyo

import pyomo_dr as dr

day = dr.Horizon(periods=24, step_hours=1.0)
cars = dr.DeferrableLoads(
    day, energy=[20, 30], max_power=7.2, arrival=[0, 16], departure=[7, 24], ids=["van", "taxi"]
)
cell = dr.StorageLoads(
    day, capacity=13.5, max_charge=5, max_discharge=5, initial=5, final=5, ids=["cell"]
)
fleet = dr.Fleet([cars, cell])

site = 40 * dr.examples.load_shape(day)  # kW
model = pyo.ConcreteModel()
model.T = pyo.RangeSet(24)
model.supply, model.peak = pyo.Var(model.T), pyo.Var()
model.balance = pyo.Constraint(model.T, rule=lambda m, t: m.supply[t] == site[t - 1])
model.below = pyo.Constraint(model.T, rule=lambda m, t: m.supply[t] <= m.peak)
model.cost = pyo.Objective(expr=model.peak)

model.flex = dr.DemandResponse(loads=fleet, time=model.T, unit="kW")
dr.add_to_balance(model.flex, model.balance)

solution = dr.solve(model)
print(solution.status, f"{solution.objective:.1f} kW")
# prints: optimal 37.3 kW
schedule = solution.schedule(model.flex)
print(schedule.table().sum(axis=1).round(6)[["van", "taxi"]].to_dict())
# prints: {'van': 20.0, 'taxi': 30.0}

answer = dr.disaggregate(fleet, [12.0] * 24)
print(answer)
# prints: <Schedule: 3 loads, 24 periods, 79.69% undeliverable>
a, b = answer.cut
print(a @ answer.requested > b, a @ schedule.delivered <= b + 1e-9)
# prints: True True
