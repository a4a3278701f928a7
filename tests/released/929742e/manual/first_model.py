"""The programs of docs/first-model.md at 929742e. They must never be edited."""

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

model.flex = dr.DemandResponse(loads=fleet, time=model.T, unit="kW")  # the default is MW
dr.add_to_balance(model.flex, model.balance)

solution = dr.solve(model)
print(solution.status, solution.certified, f"{solution.objective:.1f} kW")
# prints: optimal True 37.3 kW

print(solution.log[["phase", "objective"]].round(1).to_dict("records"))
# prints: [{'phase': 'dispatch', 'objective': 37.3}]

schedule = solution.schedule(model.flex)
print(schedule.table().sum(axis=1).round(6)[["van", "taxi"]].to_dict())
# prints: {'van': 20.0, 'taxi': 30.0}
schedule.to_csv("schedules")

print(dr.disaggregate(fleet, [12.0] * 24))  # kW
# prints: <Schedule: 3 loads, 24 periods, 79.69% undeliverable>

price = [0.10] * 7 + [0.30] * 14 + [0.15] * 3  # $/kWh
model.cost.set_value(sum(price[t - 1] * model.supply[t] for t in model.T))
solution = dr.solve(model)
bills = solution.schedule(model.flex).settle(solution.prices(model.flex))
print(bills.loc["taxi"].round(2).to_dict())
# prints: {'baseline_bill': 9.0, 'bill': 5.76, 'baseline_cost': 0.0, 'cost': 0.0, 'gain': 3.24}
