"""The programs of docs/frameworks.md at 929742e. They must never be edited."""

import pandas as pd
from oemof import solph

import pyomo_dr as dr

day = dr.Horizon(24, start="2025-03-03")
cell = dr.StorageLoads(day, capacity=10, max_charge=5, max_discharge=5, initial=0)
tariff = [0.1] * 17 + [0.3] * 7  # $/kWh

times = pd.date_range(day.start, periods=25, freq="h")
system = solph.EnergySystem(timeindex=times, infer_last_interval=False)
bus = solph.Bus("site")
grid = solph.components.Source("grid", outputs={bus: solph.Flow(variable_costs=tariff)})
house = solph.components.Sink("house", inputs={bus: solph.Flow(nominal_capacity=2, fix=1)})
system.add(bus, grid, house)

model = solph.Model(system)
model.flex = dr.DemandResponse(loads=cell, time=model.TIMESTEPS, unit="kW")
dr.add_to_balance(model.flex, lambda t: model.BusBlock.balance[bus, t], demand_side="right")
results = model.solve(solver="pyomo_dr")
print(round(model.objective(), 2), results["flow"][grid, bus].iloc[17:].sum().round(6))
# prints: 5.6 4.0

from egret.models.unit_commitment import create_tight_unit_commitment_model, solve_unit_commitment
from egret_commitment import egret_data

fleet = dr.examples.mixed_fleet(dr.Horizon(24), 60)


def with_fleet(data, **options):
    model = create_tight_unit_commitment_model(data, **options)
    model.flex = dr.DemandResponse(loads=fleet, time=model.TimePeriods, unit="MW")
    injections = [model.TransmissionBlock[t].pg["4"] for t in model.TimePeriods]
    dr.add_to_balance(model.flex, injections, scale=1 / data.data["system"]["baseMVA"])
    return model


dispatch, results = solve_unit_commitment(
    egret_data({}),
    "pyomo_dr",
    uc_model_generator=with_fleet,
    network_constraints="btheta_power_flow",
    solver_options={"mip_gap": 1e-3, "time_limit": 60},
    solver_tee=False,
    return_results=True,
)
print(results.dr_solution.schedules["flex"])
# prints: <Schedule: 60 loads, 24 periods, request met>
