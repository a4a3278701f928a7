"""A chain's arrays, as the kernels take them. The class `Chain` says what they mean."""

from typing import NamedTuple

from pyomo_dr.arrays import Floats, Ints

# Columns of `scalars`
INITIAL, FINAL, FINAL_MAX, FIRST_SHARE, LAST_SHARE, PACE, BOUNDED = range(7)
FIXED_COST, DELAY_COST, SINCE = range(7, 10)


class Band(NamedTuple):
    """A state below `low` or above `high` at a period's end costs `cost` $ for each unit outside.

    Each array is (loads or 1, periods or 1).
    """

    low: Floats
    high: Floats
    cost: Floats


class Extras(NamedTuple):
    """What gives a chain's states a worth: a soft band, which may cost nothing, and reserve."""

    band: Band
    reserve: bool


class Packed(NamedTuple):
    """The arrays of a `Chain`. From `low` on, each is (loads or 1, periods or 1)."""

    scalars: Floats  # (loads, 10)
    stay: Ints  # (loads, 2): the first period, and the one after the last
    low: Floats
    high: Floats
    out: Floats
    floor: Floats
    ceiling: Floats
    target: Floats
    decay: Floats
    gain_in: Floats
    gain_out: Floats
    cost_in: Floats
    cost_out: Floats
    steps: Floats  # each period's hours
    middles: Floats  # each period's middle, in hours from the start
