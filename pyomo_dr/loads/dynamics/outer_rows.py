"""The rows that some loads bring to an outer bid: those of their own limits."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.loads.bid_rows import BidRows, signed_rows, unit_rows
from pyomo_dr.loads.dynamics.data import Dynamics
from pyomo_dr.loads.dynamics.preparation import LAST_POWER
from pyomo_dr.sweep.runs import MIN_RATE


def rows_for_a_bid(dynamics: Dynamics, counts: Floats) -> BidRows:
    """Return the rows of the power, of any ramp, and of the main state."""
    periods, main = dynamics.horizon.periods - dynamics.tail, dynamics.main
    groups = [unit := unit_rows(periods)]
    if any(state.name == LAST_POWER for state in dynamics.live_states):
        groups.append(unit[1:] - unit[:-1])
    if main is None:
        return BidRows(signed_rows(*groups))
    if main.is_tally:
        total = dynamics.horizon.part(0, periods).weights[None]
        return BidRows(signed_rows(*groups, total), staggered=True)
    rates = _leak_rates(dynamics).clip(min=MIN_RATE)
    return BidRows(signed_rows(*groups), rates.ravel(), counts=np.tile(counts, len(rates)))


def _leak_rates(dynamics: Dynamics) -> Floats:
    """Return the share of the state that is left after a mean period, as (modes, loads).

    A single state has one mode of decay. Coupled states have one for each eigenvalue.
    """
    coupled = [state for state in dynamics.states if state.name in dynamics.states[0].decay]
    if len(coupled) == 1:
        decay = coupled[0].decay[coupled[0].name]
        if decay.shape[1] > 1:
            decay = np.exp(np.log(decay.clip(min=MIN_RATE)).mean(axis=1, keepdims=True))
        return dynamics.by_load(decay)[None]
    zero = np.zeros((1, 1))
    first = [
        [dynamics.by_load(s.decay.get(other.name, zero)) for other in coupled] for s in coupled
    ]
    rates = np.sort(np.abs(np.linalg.eigvals(np.transpose(first, (2, 0, 1))))).T
    return rates ** (1 / dynamics.horizon.weights[0])
