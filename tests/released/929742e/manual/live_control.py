"""The programs of docs/live-control.md at 929742e. They must never be edited."""

import numpy as np
import pyomo_dr as dr

day = dr.Horizon(24)
prices = dr.examples.prices(day)  # $/MWh
cell = dr.StorageLoads(day, capacity=10, initial=5, max_charge=5, max_discharge=5, ids=["cell"])
van = dr.DeferrableLoads(day, energy=20, max_power=7, departure=7, ids=["van"])
fleet = dr.Fleet([cell, van])

plan = fleet.respond(prices, per="MWh")
fleet = fleet.after(plan.power[:, :1], states={"cell": 4.8, "van": np.nan})
print(fleet.periods, fleet.members[0].initial, fleet.members[1].energy)
# prints: 23 [4.8] [20.]

import warnings

with warnings.catch_warnings(record=True, action="always") as caught:
    fleet = fleet.after([[0], [7.02]], states={"cell": 10.02}, on_infeasible="clip")
print(len(caught), fleet.members[0].initial, fleet.members[1].energy)
# prints: 1 [10.] [13.]

arrivals = dr.DeferrableLoads(fleet.horizon, energy=[12], max_power=7, departure=9, ids=["taxi"])
nobody = dr.DeferrableLoads(fleet.horizon, energy=[], max_power=7, ids=[])
fleet = dr.Fleet([fleet.without(["van"]), arrivals, nobody])
print(fleet.respond(prices[2:], per="MWh").table().sum(axis=1).round(6).to_dict())
# prints: {'cell': -10.0, 'taxi': 12.0}
