"""Adding the loads' multiples of the prototypes up into ordinary batteries."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.bids.virtual.multiples import Sums
from pyomo_dr.bids.virtual.tubes import NO_LEAK, Tubes, before
from pyomo_dr.geometry.virtual_batteries import VirtualBatteries
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import ROUNDING


def summed(shapes: Tubes, sums: Sums) -> tuple[Tubes, Floats, float]:
    """Return the batteries as tubes, and the kWh and the $ of the fixed profile beside them.

    A battery has its loads' mean losses, costs and leak. Where that leak is not its prototype's,
    it gives up as much power as it could take to make up the difference.
    """
    size, held = sums.multiples, sums.multiples > 0
    means = sums.weighted / np.where(held, size, 1.0)
    decay, round_trip = np.where(held, means[:2], 1.0)
    decay[np.abs(decay - 1) < NO_LEAK] = 1.0
    cost_in, cost_out, decay_times_cost = means[2:]
    widths = size * before(shapes.ceiling)
    margin = (shapes.decay - decay) * widths
    least = margin.clip(min=0.0)
    tubes = Tubes(
        decay=decay,
        inflow=size * shapes.inflow + least,
        most_in=(size * shapes.most_in - np.abs(margin)).clip(min=0.0),
        most_out=size * shapes.most_out,
        floor=np.zeros(size.shape),
        ceiling=size * shapes.ceiling,
        least=np.zeros(size.shape),
        round_trip=round_trip,
        cost_in=cost_in,
        cost_out=cost_out,
    )
    # If the dearer loads leak faster, holding energy costs more than the means say.
    holding = (decay * cost_in - decay_times_cost).clip(min=0.0) * widths
    return tubes, sums.energy + least.sum(axis=0), sums.cost + (cost_in * least + holding).sum()


def is_empty(tubes: Tubes) -> Bools:
    """Tell for each tube whether it has no feasible path, as a margin for the leak can cause."""
    reached = tubes.tightened()
    misses = np.maximum(tubes.floor - reached.floor, reached.ceiling - tubes.ceiling)
    return misses.max(axis=1) > ROUNDING * tubes.ceiling.max(axis=1)


def as_bid(tubes: Tubes, fixed: Floats, fixed_cost: float, horizon: Horizon) -> VirtualBatteries:
    """Return tubes as a bid. Where it can, a tube's inflow becomes a shift of its energy limits."""
    tubes, hours = tubes.take(tubes.ceiling.any(axis=1)).tightened(), horizon.steps
    # From a late period, a leak would ask for a vast initial energy.
    kept, offsets = tubes.decay.cumprod(axis=1), np.empty(tubes.decay.shape)
    lacking = np.where(kept > 0.5, tubes.path(np.zeros(kept.shape)), 0.0) / kept.clip(min=0.5)
    offset = initial = lacking.max(axis=1).clip(min=0.0)
    drain = np.zeros(kept.shape)
    for t in range(horizon.periods):
        wanted = tubes.decay[:, t] * offset - tubes.inflow[:, t]
        offset = offsets[:, t] = wanted.clip(min=0.0)
        drain[:, t] = (wanted - offset) / hours[t]
    drain[drain > -NO_LEAK * tubes.ceiling.max(axis=1, keepdims=True)] = 0.0  # only rounding
    return VirtualBatteries(
        fixed,
        horizon,
        fixed_cost=fixed_cost,
        initial=initial,
        min_energy=offsets + tubes.floor.clip(min=0.0),
        max_energy=offsets + tubes.ceiling.clip(min=0.0),
        max_charge=tubes.most_in / hours,
        max_discharge=tubes.most_out * tubes.round_trip / hours,
        drain=drain,
        retention=tubes.decay ** (1 / hours),
        discharge_efficiency=tubes.round_trip,
        wear_cost=tubes.cost_out / tubes.round_trip,
        charge_cost=tubes.cost_in,
    )
