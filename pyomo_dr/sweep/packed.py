"""A chain's arrays, as the kernels take them. `chain.py` states what they mean."""

from typing import NamedTuple

from pyomo_dr.arrays import Floats, Ints

# Columns of `scalars`
INITIAL, FINAL, FIRST_SHARE, LAST_SHARE, PACE, BOUNDED = range(6)


class Packed(NamedTuple):
    """From `low` on, each array is (loads or 1, periods or 1): an axis of 1 stands for all."""

    scalars: Floats  # (loads, 6)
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
