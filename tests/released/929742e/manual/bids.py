"""The programs of docs/bids.md at 929742e. They must never be edited."""

import pyomo_dr as dr

day = dr.Horizon(24)
fleet = dr.Fleet(dr.examples.vehicles(day, 500))
dr.aggregate(fleet).save("bid.json")  # the aggregator

bid = dr.Polytope.load("bid.json", day)  # the operator
shape = dr.examples.load_shape(day)
model = dr.build_dcopf(dr.examples.pjm5(), day, load_scale=shape, demand_response={4: bid})
print(dr.solve(model).certified)
# prints: False

block = model.demand_response[4]
answer = dr.disaggregate(fleet, block.profile())  # the aggregator
if answer.cut is not None:
    block.add_cut(answer.cut)  # the operator

forecast = dr.dcopf_results(model).prices[4]
safe = dr.inner_hull(fleet, forecast, error=0.1, per="MWh")
model = dr.build_dcopf(dr.examples.pjm5(), day, load_scale=shape, demand_response={4: safe})
print(dr.solve(model).certified, dr.disaggregate(fleet, model.demand_response[4].profile()).met)
# prints: True True
