"""The sweep's queue of undecided flows, which gives up its steepest or its flattest segment.

It is a sorted array from `head` to before `tail`, which is quickest while it is short. A *crowded*
queue is instead two heaps, one for each end, and `tail - head` only counts the segments. A
segment that leaves by one heap is marked as decided, and the other heap drops it when it comes up.
"""

from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import inlined, routine

AMOUNT, WEIGHT, WORTH, SLOPE = range(4)  # columns of the segments; only the heaps use SLOPE
DECIDED = -np.inf  # as an amount
CROWDED = 256  # segments
STEEPEST, FLATTEST = range(2)  # the heaps' rows: first the length, then the slots
ONE = np.uint64(1)  # unsigned subscripts spare Numba's test for negative ones


@inlined
def insert(slopes: Floats, queue: Ints, head: Any, tail: Any, slope: float, slot: Any) -> Any:
    """Put a slot into the array, after any of the same slope; return the new head and tail."""
    if head < tail and slope > slopes[head]:
        j = head = head - ONE
    else:
        j, tail = tail, tail + ONE
        while j > head and slopes[j - ONE] < slope:
            slopes[j], queue[j] = slopes[j - ONE], queue[j - ONE]
            j -= ONE
    slopes[j], queue[j] = slope, slot
    return head, tail


@inlined
def _precedes(segments: Floats, end: int, slot: Any, other: Any) -> bool:
    """Whether a slot is nearer to one end of the queue than another is."""
    slope, others = segments[slot, SLOPE], segments[other, SLOPE]
    return (slope > others or (slope == others and slot < other)) == (end == STEEPEST)


@routine
def push(heaps: Ints, segments: Floats, slope: float, slot: Any) -> None:
    """Put a slot into both heaps."""
    segments[slot, SLOPE] = slope
    for end in range(2):
        heaps[end, 0] += ONE
        j = np.int64(heaps[end, 0])
        while j > 1 and _precedes(segments, end, slot, heaps[end, j // 2]):
            heaps[end, j], j = heaps[end, j // 2], j // 2
        heaps[end, j] = slot


@routine
def first_at(heaps: Ints, segments: Floats, end: int) -> Any:
    """Return the undecided slot at one end of the queue, which must not be empty."""
    while segments[heaps[end, 1], AMOUNT] == DECIDED:
        length = np.int64(heaps[end, 0]) - 1
        heaps[end, 0], last, j = length, heaps[end, length + 1], 1
        while 2 * j <= length:
            child = 2 * j
            if child < length and _precedes(
                segments, end, heaps[end, child + 1], heaps[end, child]
            ):
                child += 1
            if _precedes(segments, end, last, heaps[end, child]):
                break
            heaps[end, j], j = heaps[end, child], child
        heaps[end, j] = last
    return heaps[end, 1]
