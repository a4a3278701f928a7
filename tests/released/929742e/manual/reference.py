"""The programs of docs/reference.md at 929742e. They must never be edited."""

from matplotlib.figure import Figure

import pyomo_dr as dr

day = dr.Horizon(24)
fleet, prices = dr.examples.mixed_fleet(day, 30), dr.examples.prices(day)
schedule = dr.disaggregate(fleet, fleet.extreme_profiles(-prices))
figure = Figure(figsize=(11, 4), layout="constrained")
left, right = figure.subplots(1, 2)
dr.plot.power_envelope(fleet, schedule.delivered, ax=left)
dr.plot.gains(schedule.settle(prices, per="MWh"), ax=right)
figure.savefig("fleet.png")
