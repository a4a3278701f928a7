"""Saying in words which limit a load misses, by how much, and in that limit's own unit."""

from __future__ import annotations

import numpy as np

from pyomo_dr.loads.arguments import Arguments
from pyomo_dr.loads.dynamics.data import LOWER, Dynamics, Gives
from pyomo_dr.loads.slack import Miss


def first_fault(dynamics: Dynamics, arguments: Arguments, misses: list[Miss], i: int) -> str:
    """Explain the earliest limit that load `i` must miss, by that limit's `fault` template."""
    of_load = [miss.where(miss.loads == i) for miss in misses if i in miss.loads]
    largest = max(miss.amounts.max() for miss in of_load)
    starts = [np.where(m.amounts > 1e-3 * largest, m.periods, np.inf) for m in of_load]
    miss, start = min(zip(of_load, starts, strict=True), key=lambda pair: pair[1].min())
    limit, amount, t = miss.limit, miss.amounts[start.argmin()], int(start.min())
    value, ceiling = (
        dynamics.spread(x)[i, t] for x in (limit.value, dynamics.states[0].range(False)[1])
    )
    if limit.way == LOWER and not limit.at_end and value > ceiling:
        return (
            f"{limit.argument} {value:.6g} {miss.unit} is above its ceiling of {ceiling:.6g} "
            f"{miss.unit} in period {t}"
        )
    words = {"limit": value, "best": value + limit.way * amount, "miss": amount}
    text = arguments.in_words(limit.fault, i, t, **words) or f"at best it misses {missed(miss)}"
    return text + (dynamics.at_edge and dynamics.stay.edge_note(i, dynamics.at_edge))


def obstacle(dynamics: Dynamics, arguments: Arguments, i: int) -> str:
    """Say what keeps load `i` from its limits, where only an LP shows that something does."""
    if dynamics.weakness:
        return dynamics.weakness
    main = dynamics.main
    beside = (x for part, x in dynamics.limits() if part is not main and x.argument in arguments)
    names = dict.fromkeys(x.argument for x in beside if x.binds[min(i, len(x.binds) - 1)])
    causes = [f"its {name} of {arguments.with_unit(name, i)}" for name in names]
    if main is not None and np.isnan(dynamics.by_load(main.initial)[i]):
        causes.append("a cycle")
    return f"no profile meets its other limits{' within ' * bool(causes)}{' and '.join(causes)}"


def missed(miss: Miss) -> str:
    """Say by how much, and when, one load misses a limit most, as in "its final by 2 kWh"."""
    limit, others = miss.limit, len(miss.amounts) - 1
    when = (
        "" if limit.at_end or limit.steady else f" in period {miss.periods[miss.amounts.argmax()]}"
    )
    more = f", and in {others} more" if when and others else ""
    return f"its {title(miss)} by {miss.amounts.max():.4g} {miss.unit}{when}{more}"


def breach(misses: list[Miss]) -> str:
    """Say by how much, and when, a schedule of one load breaks the limit that it misses most."""
    miss = max(misses, key=lambda miss: miss.amounts.max())
    amount, period = miss.amounts.max(), miss.periods[miss.amounts.argmax()]
    whose = (
        f"the {title(miss)} of one of loads[{miss.owner[0]}]"
        if miss.owner
        else f"its {title(miss)}"
    )
    return f"by {amount:.3g} {miss.unit} in period {period}, against {whose}"


def title(miss: Miss) -> str:
    """Return what a message calls a limit."""
    limit = miss.limit
    return limit.title or limit.argument or ("range" if limit.gives == Gives.NEVER else "limit")
