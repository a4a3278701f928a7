"""The programs of docs/horizons.md at 929742e. They must never be edited."""

import numpy as np
import pyomo.environ as pyo
import pyomo_dr as dr

week = dr.Horizon(168)
whole = fleet = dr.examples.mixed_fleet(week, 30)
prices, kept = dr.examples.prices(week) / 1000, []
for start in range(0, 168, 24):
    window = fleet.first(min(36, fleet.periods))  # plan 36 hours
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=window, unit="kW")
    bill = sum(prices[start + t] * power for t, power in model.flex.power.items())
    model.cost = pyo.Objective(expr=bill + model.flex.cost)
    kept.append(dr.solve(model).schedule(model.flex).power[:, :24])  # and keep 24
    if fleet.periods > 24:
        fleet = fleet.after(kept[-1])
print(dr.Schedule.of(whole, np.hstack(kept)))
# prints: <Schedule: 30 loads, 168 periods, request met>

day, weights = dr.Horizon(24), {"workday": 250, "holiday": 115}
tariffs = {"workday": [0.1] * 17 + [0.3] * 7, "holiday": [0.1] * 17 + [0.12] * 7}  # $/kWh
worn = dr.StorageLoads(day, capacity=10, max_charge=5, max_discharge=5, initial=0, wear_cost=0.05)

model = pyo.ConcreteModel()
model.hours = pyo.Set(weights, initialize=lambda m, d: range(24))
model.flex = dr.DemandResponse(weights, loads=worn, time=lambda m, d: m.hours[d], unit="kW")
bills = {d: sum(tariffs[d][t] * x for t, x in model.flex[d].power.items()) for d in weights}
model.cost = pyo.Objective(
    expr=sum(w * (bills[d] + model.flex[d].cost) for d, w in weights.items())
)
solution = dr.solve(model)
wear = [f"${solution.schedule(model.flex[d]).cost[0]:.2f}" for d in weights]
print(round(solution.objective), wear)
# prints: -375 ['$0.50', '$0.00']

loads = dr.examples.mixed_fleet(day, 30)
noons = {"windy": 0.01, "tight": 0.3}  # $/kWh at 12:00; it is 0.1 in all other hours


def saving(device_level):
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(noons, loads=loads, unit="kW", device_level=device_level)
    first, second = ([*b.device.values()] if device_level else [b] for b in model.flex.values())
    model.agree = pyo.ConstraintList()
    for one, other in zip(first, second, strict=True):
        for t in range(12):
            model.agree.add(one.power[t] == other.power[t])
    shifts = [
        (noon if t == 12 else 0.1) * (model.flex[name].power[t] - usual)
        for name, noon in noons.items()
        for t, usual in enumerate(loads.baseline())
    ]
    model.saving = pyo.Objective(expr=-sum(shifts) / 2, sense=pyo.maximize)
    return dr.solve(model).objective


print(f"${saving(False):.2f} by the sums, and ${saving(True):.2f} in truth")
# prints: $13.13 by the sums, and $12.32 in truth
