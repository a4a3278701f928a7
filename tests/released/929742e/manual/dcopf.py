"""The programs of docs/dcopf.md at 929742e. They must never be edited."""

import pyomo_dr as dr

day = dr.Horizon(24, start="2024-07-09")
grid = dr.examples.pjm5()  # or dr.read_matpower(path), or a PYPOWER case dict
model = dr.build_dcopf(
    grid,
    day,
    load_scale=0.8 * dr.examples.load_shape(day),
    generator_ramp={3: 100},
    demand_response={4: dr.examples.mixed_fleet(day, 3000)},
)
dr.solve(model)
results = dr.dcopf_results(model)
print(results.prices.loc["2024-07-09 18:00"].round(2).to_dict())
# prints: {1: 16.98, 2: 26.38, 3: 30.0, 4: 39.94, 5: 10.0}

# 200 MWh and 50 MW
plant = dr.StorageLoads(day, capacity=2e5, max_charge=5e4, max_discharge=5e4, cyclic=True)
model.battery = dr.DemandResponse(loads=plant, time=model.T)
dr.add_to_balance(model.battery, lambda t: model.balance[2, t], demand_side="right")
dr.solve(model)
results = dr.dcopf_results(model)
demand = results.load.sum(axis=1) + results.fleet_power.sum(axis=1)
print(list(results.fleet_power), (results.generation.sum(axis=1) - demand).abs().max() < 1e-6)
# prints: [4, 2] True
