"""A few whole profiles, of which one is nearly the cheapest at any of some prices."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.fleet import Fleet, oracle_of

ROUNDS = 8  # of regrouping the prices, at most


def typical_prices(fleet: Fleet, prices: Floats, most: int) -> Floats:
    """Return up to `most` rows of prices whose best answers serve all the given rows well.

    Prices are in $ for a kW through a period. Rows are first picked greedily. Then, as in Lloyd's
    algorithm, each is replaced by the mean of the rows at which its answer is the cheapest.
    """
    oracle = oracle_of(fleet)
    directions = oracle.coordinates.vector(power=-prices, cost=-1.0)
    answers = oracle.vertices(directions)
    values = answers @ directions.T
    chosen, best = [], values.min(axis=0)
    for _ in range(min(most, len(answers))):
        chosen.append(np.maximum(values, best).sum(axis=1).argmax())
        best = np.maximum(best, values[chosen[-1]])
    profiles, groups = answers[chosen], np.empty(0)
    for _ in range(ROUNDS):
        earlier, groups = groups, (profiles @ directions.T).argmax(axis=0)
        if np.array_equal(groups, earlier):
            break
        means = np.array([prices[groups == group].mean(axis=0) for group in np.unique(groups)])
        profiles = oracle.vertices(oracle.coordinates.vector(power=-means, cost=-1.0))
    return means
