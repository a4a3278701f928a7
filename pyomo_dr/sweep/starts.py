"""Trying every start of an appliance's programme."""

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import kernel
from pyomo_dr.sweep.sweep import at


@kernel
def best_starts(
    on_squares: float,
    weights: Floats,
    profiles: Floats,
    earliest: Ints,
    latest: Ints,
    on_delay: Floats,
) -> Ints:
    """Return each load's first start at which its run is worth most.

    The worth is `weights @ run + on_squares * (run @ run) + on_delay * periods after the earliest`,
    where only the part of the run inside the horizon counts. One row of `weights` or of `profiles`
    may stand for all the loads.
    """
    starts, periods, length = earliest.copy(), weights.shape[1], profiles.shape[1]
    for i in range(len(starts)):
        most = -np.inf
        for start in range(earliest[i], latest[i] + 1):
            worth = on_delay[i] * (start - earliest[i])
            for k in range(max(0, -start), min(length, periods - start)):
                power = at(profiles, i, k)
                worth += (at(weights, i, start + k) + on_squares * power) * power
            if worth > most:
                starts[i], most = start, worth
    return starts
