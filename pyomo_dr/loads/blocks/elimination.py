"""Rewriting a block's constraints in terms of its power alone, as rows for an outer bid."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Bools, Floats, row_sizes, sparse
from pyomo_dr.loads.bid_rows import BidRows, both_signs, signed_rows, unit_rows
from pyomo_dr.lp.projection import Projection
from pyomo_dr.sweep.runs import geometric_run

MAX_VARIABLES = 2_000  # the elimination is dense
NOISE = 1e-10


def generic_rows(periods: int) -> BidRows:
    """Return the rows for a load of which nothing is known: its power and its energy so far."""
    return BidRows(signed_rows(unit_rows(periods)), np.ones(1))


def rows_in_power(load: Projection) -> BidRows:
    """Return the unit rows, and each constraint or bound that the power alone decides.

    Inner variables are eliminated through the block's equalities. Where some cannot be, the
    cumulative rows stand in for them. Any rows give a valid aggregate; these make it a tight one.
    """
    program, periods = load.program, len(load.offset)
    if len(program.lower) > MAX_VARIABLES:
        return generic_rows(periods)
    unit = both_signs(np.eye(periods))
    power = load.power.toarray()
    rows = np.vstack([program.matrix.toarray(), np.eye(power.shape[1])])
    rows /= row_sizes(rows)[:, None]
    lower = np.concatenate([program.row_lower, program.lower])
    upper = np.concatenate([program.row_upper, program.upper])

    weights, direct = _express(rows, power)
    links = (lower == upper) & ~direct
    basis = np.vstack([power, rows[links]])
    through_links, linked = _express(rows, basis)
    weights[~direct] = through_links[~direct, :periods]
    known = (direct | linked) & ~links
    # Equalities that together restrict the power, such as a state fixed at both ends.
    left, sizes, _ = np.linalg.svd(basis)
    implied = left[:periods, np.count_nonzero(sizes > NOISE * sizes.max()) :].T
    found = [weights[known & (upper < np.inf)], -weights[known & (lower > -np.inf)]]
    candidates = np.vstack([*found, both_signs(implied)])
    candidates = candidates[np.abs(candidates).max(axis=1) > NOISE]
    candidates /= row_sizes(candidates)[:, None]
    candidates[np.abs(candidates) < 1e-13] = 0.0

    # A leaky state's rows are reported by their rate, so that a fleet can share them.
    rates = np.array([_leak_rate(row) for row in candidates])
    shared = rates < 1
    unexplained = (~known & ~links & (np.isfinite(lower) | np.isfinite(upper))).any()
    leak_rates = np.unique(np.append(rates[shared].round(12), [1.0] if unexplained else []))
    return BidRows(sparse.csr_array(np.vstack([unit, candidates[~shared]])), leak_rates)


def _express(rows: Floats, basis: Floats) -> tuple[Floats, Bools]:
    """Return the weights that best build each row from the basis, and whether they do."""
    weights = np.linalg.lstsq(basis.T, rows.T)[0].T
    return weights, np.abs(weights @ basis - rows).max(axis=1) < NOISE


def _leak_rate(row: Floats) -> float:
    """Return `k` if a row is `k**t, ..., k, 1` from the first period on, and otherwise 1."""
    run = geometric_run(row, tolerance=1e-11)
    return run[2] if run and run[0] == 0 and run[2] < 1 - NOISE else 1.0
