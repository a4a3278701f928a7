"""Completing the `Dynamics` that a kind returns, with its stays and any ramp limit."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.loads.dynamics.data import (
    LOWER,
    UPPER,
    Dynamics,
    Gives,
    Limit,
    Row,
    State,
    compact,
)
from pyomo_dr.loads.stay import Stay
from pyomo_dr.sweep.chain import plain

LAST_POWER = "last_power"


def prepared(dynamics: Dynamics, stay: Stay, ramp: Floats, steady: Collection[str]) -> Dynamics:
    """Add the stays and any ramp limits, and make every number a table.

    `steady` has the names of the arguments that cannot vary in time.
    """
    dynamics = replace(dynamics, stay=stay)
    if np.isfinite(ramp).any():
        dynamics = _with_ramp(dynamics, ramp)
    dynamics = dynamics.with_limits(lambda _, x: replace(x, steady=x.argument in steady))
    return with_drift(dynamics.mapped(compact))


def with_drift(dynamics: Dynamics) -> Dynamics:
    """Let each limit that `drifts` recede to where its state would go with no input."""

    def receded(state: Any, limit: Limit) -> Limit:
        if not limit.drifts:
            return limit
        from pyomo_dr.sweep.passes import drifted

        signed = (limit.way * table for table in (state.inflow, limit.value))
        arrays = limit.way * dynamics.by_load(state.initial), state.decay[state.name], *signed
        value = drifted(plain(dynamics.stay.periods), dynamics.horizon.periods, *map(plain, arrays))
        return replace(limit, value=np.multiply(value, limit.way, out=value))

    return dynamics.with_limits(receded)


def _with_ramp(dynamics: Dynamics, ramp: Floats) -> Dynamics:
    """Limit each change of power to `ramp` kW an hour: within a stay, and at its ends."""
    stay, steps = dynamics.stay, dynamics.horizon.steps
    gaps = (np.append(steps[0], steps[:-1]) + steps) / 2  # from the middle of the period before
    leaves = stay.stop < len(steps)
    to_leave = gaps[np.where(leaves, stay.stop, 0)][:, None]

    def both_ways(most: Floats, hours: Floats, **more: Any) -> tuple[Limit, ...]:
        return tuple(
            Limit(way, way * most, "ramp", Gives.HARDWARE, per=way * hours, **more)
            for way in (LOWER, UPPER)
        )

    power = State(
        LAST_POWER,
        "kW",
        decay={},
        gains={flow.name: flow.share for flow in dynamics.inputs},
        initial=np.where(stay.first > 0, 0.0, np.nan),
        limits=both_ways(np.where(leaves[:, None], ramp * to_leave, np.inf), to_leave, at_end=True),
    )
    between = compact(gaps[None])
    change = Row(
        "ramp",
        "kW",
        both_ways(ramp * between, between),
        before={LAST_POWER: -1},
        after={LAST_POWER: 1},
    )
    return replace(dynamics, states=(*dynamics.states, power), rows=(*dynamics.rows, change))
