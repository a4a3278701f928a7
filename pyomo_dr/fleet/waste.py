"""The check for loads that waste energy by running both ways at once, which real ones cannot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.loads.base import Loads

BATCH = 4096  # loads that are looked at together, which keeps the memory small


def can_waste(members: Sequence[Loads]) -> bool:
    """Tell whether some of these loads can waste energy, with no on/off rule that forbids it."""
    return any(member._can_waste and member._convex for member in members)


def wasted_energy(members: Sequence[Loads], powers: Sequence[Floats]) -> Floats:
    """Return the kWh that each load must waste to follow its power.

    `powers` has an array in kW for each of the `members`, with a row a load.
    """
    lost: list[Floats] = []
    for member, power in zip(members, powers, strict=True):
        batches = np.split(np.arange(len(member)), range(BATCH, len(member), BATCH))
        lost += [member._take(which)._wasted(power[which]) for which in batches]
    return np.concatenate(lost)


def wasted_at_best(fleet: Fleet, direction: Floats) -> Floats:
    """Return the kWh that each load wastes in its best answer to a direction with a cost."""
    oracle = oracle_of(fleet)
    positions = [*oracle.layout.chains.positions, *oracle.layout.lps.positions]
    answers = chain(
        *(r.ask(lambda s: s.best_powers(direction)) for r in (oracle.chains, oracle.lps))
    )
    power = oracle.by_load(zip(positions, answers, strict=True))
    return wasted_energy(fleet.members, [rows for _, rows in fleet.split(power)])


def waste_warning(name: str, wasted: Floats, counts: Floats) -> Iterator[str]:
    """Yield a warning if any load of the fleet `name` wastes energy.

    Load `i` wastes `wasted[i]` kWh, and stands for `counts[i]` loads.
    """
    if energy := counts @ wasted:
        yield (
            f"in {name}, {np.count_nonzero(wasted):,} load(s) charge and discharge at once, or "
            f"heat and cool, to waste {energy:.4g} kWh; a real device cannot. "
            "Schedule.simultaneous shows where"
        )
