"""The programs of docs/loads.md at 929742e. They must never be edited."""

import pyomo.environ as pyo
import pyomo_dr as dr

ahead = dr.Horizon(6, step_hours=[0.25, 0.25, 0.5, 1, 2, 4])
car = dr.DeferrableLoads(ahead, energy=10, max_power=4)
print(dr.Fleet(car).baseline())
# prints: [4. 4. 4. 4. 1. 0.]

four = dr.Horizon(4)
car = dr.DeferrableLoads(four, energy=5, max_power=4, arrival=0.5, departure=2.25)
print(dr.Fleet(car).bounds()[1].round(6))  # the most kW in each period
# prints: [2. 4. 1. 0.]

tank = dr.StorageLoads(
    four, capacity=9, initial=6, final=6, max_charge=2, max_discharge=0, drain=[[0, 4, 0, 1]]
)
print(dr.Fleet(tank).extreme_profiles([-1, -4, -3, -2]))  # the cheapest at prices 1, 4, 3, 2
# prints: [2. 0. 1. 2.]

cell = dr.StorageLoads(four, capacity=10, initial=0, max_charge=4, max_discharge=4, taper_from=0.2)
print(dr.Fleet(cell).bounds(cumulative=True)[1].round(6))  # the most kWh by each period's end
# prints: [4.   7.   8.5  9.25]

stays = {"vehicle": ["van", "van"], "arrival": [0, 17], "departure": [7, 24], "trip": [0, 18]}
van = dr.StorageLoads.from_stays(dr.Horizon(24), stays, capacity=60, max_charge=11, min_energy=12)
print(dr.Fleet(van).baseline()[16:20])
# prints: [ 0. 11.  7.  0.]

outside = [-4, -2, 3, 1]
heat_pump = dr.ThermostaticLoads(
    four,
    mode="heating",
    resistance=5,
    capacitance=8,
    rated_power=4,
    cop=[[3 + 0.08 * degrees for degrees in outside]],
    setpoint=21,
    final=21,
    deadband=1,
    ambient=outside,
)
print(dr.Fleet(heat_pump).baseline().round(2))
# prints: [1.87 1.62 1.11 1.3 ]

house = dr.BuildingLoads(
    four,
    resistance=5,
    capacitance=2,
    mass_resistance=0.5,
    mass_capacitance=10,
    ambient=outside,
    min_temperature=20,
    max_temperature=22,
    initial=21,
    heating_power=3,
    heating_cop=4,
)
print(dr.Fleet(house).baseline().round(2))
# prints: [1.25 1.15 0.9  1.  ]

washers = dr.ApplianceLoads(dr.Horizon(5), profile=[2, 0.5], arrival=[0, 3])
schedule = dr.Fleet(washers).respond([0.3, 0.1, 0.2, 0.3, 0.3])
print(washers.starts(schedule.power), schedule.power[0])
# prints: [1. 3.] [0.  2.  0.5 0.  0. ]

kiln = pyo.ConcreteModel()
kiln.on = pyo.Var(range(3), domain=pyo.Binary)
kiln.once = pyo.Constraint(expr=sum(kiln.on.values()) == 1)
power = [100 * on for on in kiln.on.values()]
relaxed = dr.PyomoLoad(dr.Horizon(3), kiln, power=power, relax_integers=True)
print(dr.aggregate(relaxed).contains([50, 50, 0]))
# prints: True

schedule = dr.disaggregate(relaxed, [0, 100, 0])
print(schedule.value(relaxed, kiln.on).round(6).to_dict())
# prints: {0: 0.0, 1: 1.0, 2: 0.0}
