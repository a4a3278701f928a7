"""The programs of docs/reference.md in release 0.1.0. They must never be edited."""

from matplotlib.figure import Figure

import pyomo_dr as dr

day = dr.Horizon(24)
fleet, prices = dr.examples.mixed_fleet(day, 30), dr.examples.prices(day)
dispatch = fleet.extreme_profiles(-prices)
figure = Figure(figsize=(15, 8), layout="constrained")
axes = figure.subplots(2, 3).flat
dr.plot.two_periods(fleet, (16, 17), inner=dr.inner_hull(fleet, prices, error=0.2), ax=axes[0])
dr.plot.power_envelope(fleet, dispatch, ax=axes[1])
dr.plot.energy_envelope(fleet, dispatch, ax=axes[2])
dr.plot.prices(prices, day, ax=axes[3])
schedule = dr.disaggregate(fleet, dispatch)
dr.plot.schedules(schedule, ax=axes[4])
dr.plot.schedules(schedule, "temperature", ax=axes[5])
figure.savefig("fleet.png")
