"""Restating a host in units that suit a solver, whose tolerances are absolute.

Every factor is a power of two, so no number is rounded. A model in ordinary units keeps most of
its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Bools, Floats, sparse, sparse_row_sizes
from pyomo_dr.dispatch.host import PRICE, Host, Port
from pyomo_dr.fleet.fleet import oracle_of
from pyomo_dr.lp.program import Program

# The ranges into which typical numbers are brought
VALUES = 32.0, 1e6  # of the model's own variables
SLOPES = 32.0, 1e5  # of the objective
COEFFICIENTS = 1 / 16, 1e6  # the largest in each row
LEAST_POWER = 256.0  # a fleet's size
STEEPEST = 1e9  # the objective's largest slope


class Scaling:
    """`host` is the given one, with `z = columns * host's z` and its objective times `objective`.

    Its rows are the given ones times `rows`. `magnitude` is about what its objective would be if
    no terms cancelled, which gives a meaning to the gap of an optimum near zero.
    """

    def __init__(self, host: Host) -> None:
        program = host.program
        continuous = np.ones(len(host.costs), dtype=bool)
        continuous[host.integers] = False
        self.columns, sizes = _column_factors(host, continuous)
        matrix = program.matrix @ sparse.diags_array(self.columns)
        self.rows = _row_factors(matrix, continuous)
        forms = host.forms @ sparse.diags_array(self.columns)
        widths = _power_of_two(sparse_row_sizes(forms))
        forms, curvature = sparse.diags_array(1 / widths) @ forms, host.curvature * widths**2

        costs, sizes = host.costs * self.columns, sizes / self.columns
        slopes = np.abs(costs) + abs(forms).T @ (curvature * (abs(forms) @ sizes))
        self.objective = _objective_factor(slopes, continuous)
        terms = (self.objective * slopes * sizes)[slopes > 0]
        self.magnitude = float(len(terms) * np.quantile(terms, 0.25)) if len(terms) else 1.0
        activity = host.activity
        if activity is not None:
            activity = replace(activity, matrix=activity.matrix @ sparse.diags_array(self.columns))
        self.host = Host(
            program=Program(
                sparse.csr_array(sparse.diags_array(self.rows) @ matrix),
                self.rows * program.row_lower,
                self.rows * program.row_upper,
                program.lower / self.columns,
                program.upper / self.columns,
            ),
            costs=self.objective * costs,
            constant=self.objective * host.constant,
            forms=sparse.csr_array(forms),
            curvature=self.objective * curvature,
            integers=host.integers,
            ports=[self._scaled(port) for port in host.ports],
            activity=activity,
        )

    def _scaled(self, port: Port) -> Port:
        of_power, of_cost = self.columns[port.coordinates[[0, -1]]].tolist()
        return replace(port, kilowatts=port.kilowatts * of_power, dollars=port.dollars * of_cost)

    def values(self, scaled: Floats) -> Floats:
        """Return a solution's values in the given host's units."""
        return self.columns * scaled[: len(self.columns)]

    def duals(self, scaled: Floats) -> Floats:
        """Return a solution's duals in the given host's units."""
        return self.rows * scaled[: len(self.rows)] / self.objective


def _column_factors(host: Host, continuous: Bools) -> tuple[Floats, Floats]:
    """Return each column's new unit, and its typical size in the old one.

    The model's own continuous variables share one factor, which keeps their rows as they are. A
    fleet's power has a known size, and so a factor of its own.
    """
    sizes, own = np.where(continuous, 0.0, 1.0), continuous.copy()
    for port in host.ports:
        sizes[port.columns], own[port.columns] = oracle_of(port.fleet).size / port.kilowatts, False
        if port.cost_column is not None:
            sizes[port.cost_column] = (
                PRICE * oracle_of(port.fleet).size * len(port.columns) / port.dollars
            )
            own[port.cost_column] = False
    least, most = _typical_value(host, own, sizes)
    # Too small a unit does little harm, so each way of scaling goes by the cautious estimate.
    shared = float(_power_of_two(min(1.0, most / VALUES[0]) * max(1.0, least / VALUES[1])))
    factors = np.where(own, shared, 1.0)
    for port in host.ports:
        size = float(sizes[port.columns[0]])
        if continuous[port.columns].all():
            factors[port.columns] = _power_of_two(min(max(1.0, shared), size / LEAST_POWER))
        if port.cost_column is not None:
            kilowatts = port.kilowatts * factors[port.columns[0]]
            factors[port.cost_column] = _power_of_two(PRICE * kilowatts / port.dollars)
    reach = np.maximum(np.abs(host.program.lower), np.abs(host.program.upper))
    return factors, np.where(own, np.minimum(least or most, reach), sizes)


def _typical_value(host: Host, own: Bools, sizes: Floats) -> tuple[float, float]:
    """Estimate the size of the `own` variables, from below and from above.

    Their rows tell most: by the constants, and by the terms of known size. Failing those, the
    squares of the objective do, and then the bounds.
    """
    program, entries = host.program, abs(host.program.matrix)
    largest = _largest(entries, own)
    sides = np.abs([program.row_lower, program.row_upper])
    constants = np.where(np.isfinite(sides), sides, 0.0).max(axis=0)[largest > 0]
    known = np.maximum(constants, (entries @ sizes)[largest > 0])
    constants, known = constants / largest[largest > 0], known / largest[largest > 0]
    bends = (host.forms.power(2).T @ (2 * host.curvature))[own]
    bottoms = np.abs(host.costs[own][bends > 0]) / bends[bends > 0]
    bounds = np.abs([program.lower[own], program.upper[own]]).ravel()
    most = _median(known) or _median(bottoms) or _median(bounds) or VALUES[0]
    return min(most, _median(constants)), most


def _row_factors(matrix: sparse.csr_array, continuous: Bools) -> Floats:
    entries = abs(matrix)
    largest = _largest(entries, continuous)
    largest = np.where(largest > 0, largest, sparse_row_sizes(entries))
    usual = (COEFFICIENTS[0] <= largest) & (largest <= COEFFICIENTS[1])
    return np.where(usual, 1.0, 1 / _power_of_two(largest))


def _objective_factor(slopes: Floats, continuous: Bools) -> float:
    typical = _median(slopes[continuous]) or _median(slopes)
    if not typical:
        return 1.0
    wanted = min(max(typical, SLOPES[0]), SLOPES[1]) / typical
    return float(_power_of_two(min(wanted, STEEPEST / slopes.max())))


def _largest(entries: sparse.csr_array, columns: Bools) -> Floats:
    """Return each row's largest entry among some columns, or 0."""
    part = sparse.csr_array(entries[:, np.flatnonzero(columns)])
    part.eliminate_zeros()
    return np.where(np.diff(part.indptr) > 0, sparse_row_sizes(part), 0.0)


def _median(values: Floats) -> float:
    """Return the median of the finite values above 0, or 0 if there are none."""
    telling = values[(values > 0) & (values < np.inf)]
    return float(np.median(telling)) if len(telling) else 0.0


def _power_of_two(value: Floats | float) -> Floats:
    return np.asarray(2.0 ** np.round(np.log2(value)))
