"""A convex quadratic objective as a sum of squares, which tangents can stand in for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.errors import NonlinearError
from pyomo_dr.limits import ROUNDING

DENSE = 64  # most coupled variables for which eigenvectors are the first choice


def as_squares(
    pairs: Ints, weights: Floats, variables: Sequence[VarData], name: str
) -> tuple[sparse.csr_array, Floats]:
    """Write `sum(weights * z[pairs[:, 0]] * z[pairs[:, 1]])` as `curvature @ (forms @ z)**2`."""
    size = len(variables)
    if len(weights) == 0:
        return sparse.csr_array((0, size)), weights
    from scipy.sparse.csgraph import connected_components

    half = sparse.csr_array((weights / 2, tuple(pairs.T)), shape=(size, size))
    matrix = sparse.csr_array(half + half.T)
    labels = connected_components(matrix, directed=False)[1]
    members = np.bincount(labels)
    alone = np.flatnonzero((members[labels] == 1) & (matrix.diagonal() != 0))
    forms = [sparse.eye_array(size, format="csr")[alone]]
    curvatures = [matrix.diagonal()[alone]]
    coupled = np.flatnonzero(members[labels] > 1)
    coupled = coupled[np.argsort(labels[coupled], kind="stable")]
    blocks, start = matrix[coupled][:, coupled], 0
    for count in members[members > 1].tolist():
        part = slice(start, start + count)
        start += count
        block = blocks[part, part]
        sparse_form = _differences(block) if count > DENSE else None
        rows, values = sparse_form or _eigenvectors(block)
        entries = rows.data, coupled[part][rows.indices], rows.indptr
        forms.append(sparse.csr_array(entries, shape=(len(values), size)))
        curvatures.append(values)
    stacked, curvature = sparse.vstack(forms, format="csr"), np.concatenate(curvatures)
    if (curvature < 0).any():
        culprit = variables[np.abs(stacked[[curvature.argmin()]].toarray()).argmax()]
        raise NonlinearError(
            f"{name} is not convex (concave, if maximised) in {culprit.name}, so no optimum can "
            "be proven"
        )
    return stacked, curvature


def _eigenvectors(block: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
    values, vectors = np.linalg.eigh(block.toarray())
    keep = np.abs(values) > 1e-3 * ROUNDING * np.abs(values).max()
    vectors = np.where(np.abs(vectors) > 1e-12, vectors, 0.0)[:, keep]
    return sparse.csr_array(vectors.T), values[keep]


def _differences(block: sparse.csr_array) -> tuple[sparse.csr_array, Floats] | None:
    """Write a block as squares of single variables and of pairs, if its diagonal dominates.

    That keeps a cost on the change from period to period sparse.
    """
    upper, diagonal = sparse.triu(block, 1, format="coo"), block.diagonal()
    rest = 2 * diagonal - abs(block).sum(axis=1)
    noise = 1e-3 * ROUNDING * np.abs(diagonal)
    if (rest < -noise).any():
        return None
    unit = sparse.eye_array(len(rest), format="csr")
    both = unit[upper.row] + sparse.diags_array(np.sign(upper.data)) @ unit[upper.col]
    rows = sparse.vstack([both, unit[np.flatnonzero(rest > noise)]], format="csr")
    return rows, np.concatenate([np.abs(upper.data), rest[rest > noise]])
