"""A shard's loads as one sparse LP, with variables only inside each load's stay."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.loads.chain_equations import chain_equations, reserve_equations
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.projection import Projection
from pyomo_dr.sweep.chain import Chain


@dataclass(frozen=True)
class DirectLP:
    """A shard's loads as one LP: their profiles are `rows @ z + offset`, for `z` in `program`.

    Row `j` is entry `entries[j]` of the profile of load `loads[j]`, and an entry without a row is
    0. Load `i` stands for `counts[i]` loads.
    """

    program: Program
    rows: sparse.csr_array
    offset: Floats
    loads: Ints
    entries: Ints
    counts: Floats
    coordinates: Coordinates

    def totals(self, sizes: Ints) -> tuple[sparse.csr_array, Floats]:
        """Return the matrix and the offset that give the summed profile of each group of loads.

        The first group is the first `sizes[0]` loads, and so on. The groups' profiles are end to
        end.
        """
        size, weights = self.coordinates.size, self.counts[self.loads]
        places = np.repeat(np.arange(len(sizes)), sizes)[self.loads] * size + self.entries
        shape = len(sizes) * size, len(places)
        sums = sparse.csr_array((weights, (places, np.arange(len(places)))), shape)
        return sums @ self.rows, sums @ self.offset

    def schedules(self, values: Floats) -> Floats:
        """Return a row for each load at a solution: its kW, and then any up and down reserve."""
        table = np.zeros((len(self.counts), self.coordinates.size))
        table[self.loads, self.entries] = self.rows @ values + self.offset
        return table[:, self.coordinates.kilowatts]

    @cached_property
    def power(self) -> DirectLP:
        """This LP with only those of its `rows` that are power."""
        at = np.flatnonzero(self.entries < self.coordinates.periods)
        parts = {name: getattr(self, name)[at] for name in ("rows", "offset", "loads", "entries")}
        return replace(self, **parts)


def lp_of_projection(lp: Projection, counts: Floats, at: Coordinates) -> DirectLP:
    """Return the shard's LP for loads that are side by side in one `Projection` already."""
    used = lp.powered()
    loads, entries = np.divmod(used, at.size)
    return DirectLP(lp.program, lp.power[used], lp.offset[used], loads, entries, counts, at)


def lp_of_chain(chain: Chain, counts: Floats, units: Floats, at: Coordinates) -> DirectLP:
    """Return the shard's LP for chain loads. The inputs of load `i` count in `units[i]` kW.

    The first rows of the result are the power in each of the chain's cells.
    """
    equations, each = Equations(), np.arange(len(chain))
    formulation = chain_equations(chain, equations, units)
    cells, parts = formulation.cells, [formulation.u - formulation.v, formulation.cost]
    loads, entries = [cells.loads, each], [cells.periods, np.full(len(chain), at.cost)]
    if chain.reserve:
        parts += reserve_equations(chain, equations, formulation, np.arange(chain.periods))
        loads += [cells.loads] * 2
        entries += [at.reserves.start + cells.periods + first for first in (0, at.periods)]
    profile, program = Linear.joined(parts), equations.program()
    rows = profile.matrix(len(program.lower))
    return DirectLP(
        program, rows, profile.constant, np.concatenate(loads), np.concatenate(entries), counts, at
    )
