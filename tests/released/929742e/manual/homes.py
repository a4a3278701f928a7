"""The programs of docs/homes.md at 929742e. They must never be edited."""

import pyomo.environ as pyo
import pyomo_dr as dr

day = dr.Horizon(24)
cells = dr.StorageLoads(day, capacity=[10, 6], max_charge=4, max_discharge=4, cyclic=True)
cars = dr.DeferrableLoads(day, energy=[24, 12], max_power=11, arrival=17, departure=24)
homes = dr.Sites(
    day,
    loads=[cells, cars],
    demand=0.5,
    solar=[[0] * 10 + [4] * 5 + [0] * 9],
    max_import=8,
    max_export=3,
    import_cost=[[0.15] * 7 + [0.30] * 15 + [0.15] * 2],
    export_cost=-0.05,
    ids=["north", "south"],
)

model = pyo.ConcreteModel()
model.flex = dr.DemandResponse(loads=homes, unit="kW")
model.cost = pyo.Objective(expr=model.flex.cost)
schedule = dr.solve(model).schedule(model.flex)
print(schedule.settle(0).gain.round(2).to_dict())
# prints: {'north': 4.05, 'south': 2.75}

vans = dr.DeferrableLoads(day, energy=[40, 40, 40], max_power=11)
depots = dr.Sites(day, loads=[vans], site=[["east", "west", "east"]], max_import=[6, 20])
print(depots.ids, dr.Fleet(depots).bounds()[1][0].round(6))
# prints: ('east', 'west') 17.0

charge = schedule.part(cells).state_of_charge
print(charge.max(axis=1).round(6), schedule.part(cars).power.sum(axis=1).round(6))
# prints: [10.  6.] [24. 12.]
