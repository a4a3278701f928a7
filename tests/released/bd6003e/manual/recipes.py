"""The programs of docs/recipes.md at bd6003e. They must never be edited."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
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
    solver_tee=False,
    return_results=True,
)
print(results.dr_solution.schedules["flex"])
# prints: <Schedule: 60 loads, 24 periods, request met>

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

weights = {"workday": 250, "holiday": 115}
tariffs = {"workday": tariff, "holiday": [0.1] * 17 + [0.12] * 7}
worn = dr.StorageLoads(day, capacity=10, max_charge=5, max_discharge=5, initial=0, wear_cost=0.05)

model = pyo.ConcreteModel()
model.hours = pyo.Set(weights, initialize=lambda m, d: range(24))
model.flex = dr.DemandResponse(weights, loads=worn, time=lambda m, d: m.hours[d], unit="kW")
bills = {d: sum(tariffs[d][t] * x for t, x in model.flex[d].power.items()) for d in weights}
model.cost = pyo.Objective(
    expr=sum(w * (bills[d] + model.flex[d].cost) for d, w in weights.items())
)
solution = dr.solve(model)
print(
    round(solution.objective), [f"${solution.schedule(model.flex[d]).cost[0]:.2f}" for d in weights]
)
# prints: -375 ['$0.50', '$0.00']

evenings = {"calm": 0.05, "tight": 0.4}
model = pyo.ConcreteModel()
model.flex = dr.DemandResponse(evenings, loads=cell, unit="kW")
model.agree = pyo.Constraint(
    range(17), rule=lambda m, t: m.flex["calm"].power[t] == m.flex["tight"].power[t]
)
model.cost = pyo.Objective(
    expr=sum(
        0.5 * (0.1 if t < 17 else late) * power
        for name, late in evenings.items()
        for t, power in model.flex[name].power.items()
    )
)
print(round(dr.solve(model).objective, 2))
# prints: -1.25

car = dr.DeferrableLoads(day, energy=20, max_power=7, arrival=16, departure=22)
model = pyo.ConcreteModel()
model.plan, model.called = (dr.DemandResponse(loads=car, unit="kW") for _ in range(2))
model.reserve = pyo.Var(bounds=(0, None))  # kW, from 18:00 to 20:00
model.link = pyo.Constraint(
    range(20), rule=lambda m, t: m.called.power[t] == m.plan.power[t] - int(t >= 18) * m.reserve
)
model.gain = pyo.Objective(expr=model.reserve, sense=pyo.maximize)
print(round(dr.solve(model).objective, 6))
# prints: 7.0

sites = {
    name: dr.DeferrableLoads(day, energy=[40] * 3, max_power=11) for name in ("north", "south")
}
fuse = {"north": 6, "south": 20}  # kW
model = pyo.ConcreteModel()
model.site = dr.DemandResponse(sites, loads=sites, unit="kW")
for name, block in model.site.items():
    block.power.setub(fuse[name])
model.cost = pyo.Objective(
    expr=sum(tariff[t] * x for block in model.site.values() for t, x in block.power.items())
)
print(round(dr.solve(model).objective, 2))
# prints: 27.6
