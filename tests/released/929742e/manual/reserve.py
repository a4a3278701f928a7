"""The programs of docs/reserve.md at 929742e. They must never be edited."""

import pyomo.environ as pyo
import pyomo_dr as dr

hours = dr.Horizon(3)
cells = dr.StorageLoads(hours, capacity=[1, 10], initial=[0.5, 5], max_charge=1, max_discharge=1)
model = pyo.ConcreteModel()
model.flex = dr.DemandResponse(loads=cells, unit="kW", reserve_hours=1)
model.sold = pyo.Objective(expr=model.flex.up[1], sense=pyo.maximize)
solution = dr.solve(model)
schedule = solution.schedule(model.flex)
print(schedule.up[:, 1].round(6))
# prints: [1. 2.]

up, down = solution.reserve_prices(model.flex)
bills = schedule.settle(solution.prices(model.flex), up_price=up, down_price=down)
print(bills.reserve_pay.round(6).tolist())
# prints: [1.0, 2.0]

day = dr.Horizon(24)
grid = dr.build_dcopf(
    dr.examples.pjm5(),
    day,
    load_scale=0.8 * dr.examples.load_shape(day),
    generator_ramp=60,
    demand_response={4: dr.examples.mixed_fleet(day, 3000)},
    reserve_up=150,
    reserve_shortfall_cost=200,
)
dr.solve(grid)
results = dr.dcopf_results(grid)
held = results.fleet_up.sum(axis=1) + results.generator_up.sum(axis=1)
print((held + results.reserve_shortfall["up"]).round(6).unique())
# prints: [150.]
