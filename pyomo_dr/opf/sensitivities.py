"""How a DC power flow changes with the buses' injections, and with the loss of a branch."""

from __future__ import annotations

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Bools, Floats, Ints, check_entries, sparse
from pyomo_dr.opf.islands import islands

LEAST_REACTANCE = 1e-9  # as a share of the mean, so that a loop of switches has one solution
NEGLIGIBLE = 1e-10  # a factor that is only rounding


class Sensitivities:
    """A DC-OPF's flow laws and balances, factorised. Branches and buses go by their position."""

    def __init__(self, model: BlockData) -> None:
        from scipy.sparse.linalg import splu

        branches, places = model.branch_laws.values(), {b: i for i, b in enumerate(model.buses)}
        count, susceptances = len(branches), np.array([branch.susceptance for branch in branches])
        check_entries("branches times branches", count * count)
        ends = np.array([(places[branch.start], places[branch.end]) for branch in branches]).ravel()
        entries = np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), ends)
        firsts = [places[island[0]] for island in islands(model.grid)]
        self._others = np.delete(np.arange(len(places)), firsts)
        leaving = sparse.csc_array(entries, shape=(count, len(places)))[:, self._others]
        self._carries = susceptances != 0
        reactances = np.divide(1, susceptances, out=np.zeros(count), where=self._carries)
        self._total = np.abs(reactances).sum() or 1.0
        reactances[reactances == 0] = LEAST_REACTANCE * self._total / count
        reactances[~self._carries] = self._total / LEAST_REACTANCE
        laws = [[sparse.diags_array(reactances), -leaving], [leaving.T, None]]
        self._factors, self._shape = (
            splu(sparse.block_array(laws, format="csc")),
            (count, len(places)),
        )

    def of_injections(self, buses: Floats) -> Floats:
        """Return the flows that each column of MW by bus causes, if it sums to 0 in each island."""
        laws = np.zeros((self._shape[0], buses.shape[1]))
        return _cleaned(self._factors.solve(np.vstack([laws, buses[self._others]]))[: len(laws)])

    def of_outages(self, lost: Ints) -> tuple[Floats, Bools]:
        """Return the line outage distribution factors, and whether each outage splits the grid.

        A factor is the share of a lost branch's flow that another branch then carries on top. The
        factors are (branches, outages that do not split the grid). They are found by shifting the
        lost branch's phase until it carries nothing, which to the other branches is the same as
        losing it.
        """
        shifts, each = np.zeros((self._factors.shape[0], len(lost))), np.arange(len(lost))
        shifts[lost, each] = 1.0
        flows = self._factors.solve(shifts)[: self._shape[0]]
        splits = np.abs(flows[lost, each]) * self._total < 1e-3  # round a loop it is at least 1
        kept = ~splits
        return _cleaned(-flows[:, kept] / flows[lost, each][kept]), splits

    def carries(self, branches: Ints) -> Bools:
        """Tell whether each of some branches can carry any power."""
        return self._carries[branches]


def _cleaned(factors: Floats) -> Floats:
    factors[np.abs(factors) < NEGLIGIBLE] = 0.0
    return factors
