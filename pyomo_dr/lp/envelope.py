"""The most and the least power of an LP in every period, without a whole LP for each."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats, Ints, envelope_rows
from pyomo_dr.limits import LONG_HORIZON, ROUNDING
from pyomo_dr.lp.prefixes import most_by_prefix
from pyomo_dr.lp.projection import Projection
from pyomo_dr.lp.windows import window_bounds

FIRST_SPACING, WIDENING = 7, 4  # periods between those that one LP pushes; growth a pass


def envelope(load: Projection, steps: Floats, cumulative: bool) -> Floats:
    """Return a load's most kW in each period, and then minus its least.

    With `cumulative`, return those of the kWh by each period's end. `steps` are the periods' hours.
    """
    first, stop = load.stay()
    inside = _envelope_of_stay(load.during(first, stop), steps[first:stop], cumulative)
    supports = np.zeros((2, len(steps)))
    supports[:, first:stop] = inside.reshape(2, -1)
    if cumulative:
        supports[:, stop:] = supports[:, stop - 1, None]
    return supports.ravel()


def _envelope_of_stay(load: Projection, steps: Floats, cumulative: bool) -> Floats:
    if len(steps) <= LONG_HORIZON:
        return np.concatenate([load.support(rows) for rows in envelope_rows(steps, cumulative)])
    if cumulative:
        return np.concatenate([most_by_prefix(load, steps), most_by_prefix(load, -steps)])
    return np.concatenate([_most(load, 1.0), _most(load, -1.0)])


def _most(load: Projection, sign: float) -> Floats:
    """Return the most that `sign * power` can be in each period.

    The constraints near a period give it a ceiling. One LP then pushes many periods that lie far
    apart, and each that reaches its ceiling is settled. The others go on with a wider spacing,
    until each has an LP of its own.
    """
    periods = len(load.offset)
    unsettled = np.arange(periods)
    ceilings = window_bounds(load, unsettled, np.full((periods, 1), sign))
    room = ROUNDING * np.abs(ceilings).max()
    reached, spacing = np.full(periods, -np.inf), FIRST_SPACING
    while len(unsettled):
        reached = np.maximum(reached, _push(load, sign, unsettled, spacing))
        if spacing >= periods:
            break
        unsettled, spacing = np.flatnonzero(reached < ceilings - room), spacing * WIDENING
    return reached


def _push(load: Projection, sign: float, periods: Ints, spacing: int) -> Floats:
    """Return the most `sign * power` that some periods reach when they are maximised in groups.

    Periods that are a multiple of `spacing` apart share one LP.
    """
    offsets, groups = np.unique(periods % spacing, return_inverse=True)
    reached = np.full(len(load.offset), -np.inf)
    for first in range(0, len(offsets), 256):
        directions = np.zeros((min(256, len(offsets) - first), len(reached)))
        batch = (first <= groups) & (groups < first + 256)
        directions[groups[batch] - first, periods[batch]] = sign
        reached = np.maximum(reached, (sign * load.maximizers(directions)).max(axis=0))
    return reached
