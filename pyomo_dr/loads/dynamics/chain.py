"""Turning a `Dynamics` with one state and no rows into a chain, which the sweep solves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.loads.dynamics.data import LOWER, UPPER, Dynamics, Gives, Limit, State, tightest
from pyomo_dr.sweep.chain import Chain, plain
from pyomo_dr.sweep.packed import Band, Packed


class Track(NamedTuple):
    """The main state of some loads with its hard limits, for the kernels in `sweep/passes.py`.

    Those kernels need the first input to raise the state, so the state is multiplied by `sign`,
    which is -1 for a cooler. `inflow` is what each period adds to it with no input.
    """

    arrays: Packed
    inflow: Floats
    sign: int


def has_track(dynamics: Dynamics) -> bool:
    """Tell whether the inputs and the main state have a chain's form, whatever else limits them."""
    main, flows = dynamics.main, dynamics.inputs
    if [flow.share for flow in flows] not in ([1], [1, -1]):
        return False
    if main is None:
        return len(flows) == 1
    if list(main.decay) != [main.name] or any(flow.name not in main.gains for flow in flows):
        return False
    gain_in, gain_out = _gains(dynamics)
    return bool((gain_in > 0).all() and (gain_in <= gain_out).all())


def swept(dynamics: Dynamics) -> Bools:
    """Tell for each load whether it is a chain and nothing more, so that it needs no LP."""
    main, (first, *others) = dynamics.main, dynamics.inputs
    found = np.full(len(dynamics), not dynamics.tail and has_track(dynamics))
    soft = [x for x in main.limits if x.price.any()] if main else []
    for limit in soft[1:]:  # a band has one price
        found &= limit.at_end == soft[0].at_end and np.array_equal(limit.cost, soft[0].cost)
    for flow in others:  # the sweep would never run both inputs for their own sake
        found &= (first.cost + flow.cost >= 0).all(axis=1) & ~flow.least.any(axis=1)
        found &= ~flow.delay_cost.any(axis=1)
    for part, limit in dynamics.limits():
        if part is not main and not (part is first and _is_a_kink(dynamics, limit)):
            found &= ~limit.binds
    for state in dynamics.states:
        found &= ~(np.isnan(state.initial) if state is main else state.worth != 0)[:, 0]
    return found


def track_of(dynamics: Dynamics) -> Track:
    """Return the main state with its hard limits, for loads of which `has_track` is true."""
    main, sign = _main(dynamics), sign_of(dynamics)
    floor, ceiling = turned(sign, main.range(at_end=False))
    ends = turned(sign, main.range(at_end=True))
    chain = _chain(dynamics, sign * main.initial, (floor, ceiling), ends)
    return Track(chain.packed(), plain(sign * main.inflow), sign)


def chain_of(dynamics: Dynamics) -> Chain:
    """Return the loads as a chain, without any other states and rows.

    A chain has no inflow. Its state is how far the load has moved its own from the idle path.
    """
    main, sign, stay = _main(dynamics), sign_of(dynamics), dynamics.stay
    idle = idle_path(dynamics)

    def shifted(pair: tuple[Floats, Floats], origin: Floats = idle) -> Any:
        """Return a range of the main state as a range of the chain's state."""
        if origin.size > 1 or origin.any():
            low, high = (side - origin if np.isfinite(side).any() else side for side in pair)
            return turned(sign, (low, high))
        return turned(sign, pair)

    worth, fixed_cost, soft = _linear_at_end(dynamics, main)
    costs: dict[str, Any] = {"cost_in": 0.0, "cost_out": 0.0}
    if worth.any():
        kept, (gain_in, gain_out) = kept_shares(dynamics), _gains(dynamics)
        of_a_kwh = sign * worth * kept / dynamics.hours
        costs = {"cost_in": -of_a_kwh * gain_in, "cost_out": of_a_kwh * gain_out}
        idle_end = idle[:, -1:] if main.inflow.any() else main.initial * _kept_in_all(dynamics)
        fixed_cost = fixed_cost - worth * (idle_end - main.initial)
    band = None
    if soft:
        price = np.maximum.reduce(np.broadcast_arrays(*(x.price for x in soft)))
        low, high = shifted(tightest([replace(x, value=x.soft, cost=np.inf) for x in soft]))
        band = Band(low, high, price)
    target = np.nan_to_num(
        shifted((main.target,) * 2)[0], nan=-np.inf, posinf=np.inf, neginf=-np.inf
    )
    for flow in dynamics.inputs:
        if flow.free_at.any():
            fixed_cost = fixed_cost - stay.total(flow.cost * flow.free_at)
    limits, ends = shifted(main.range(at_end=False)), shifted(main.range(True), idle[:, -1:])
    if main.is_tally and len(dynamics.inputs) == 1 and (dynamics.inputs[0].least >= 0).all():
        limits = limits[0], ends[1]  # it only rises, and so the sweep meets its end exactly
    return _chain(
        dynamics,
        np.zeros((1, 1)) if main.inflow.any() else sign * main.initial,
        limits,
        ends,
        fixed_cost=fixed_cost,
        target=target,
        pace=main.pace[:, 0],
        waiting=(dynamics.inputs[0].delay_cost[:, 0], stay.arrival),
        band=band,
        **costs,
    )


def with_chain_ceiling(dynamics: Dynamics, ceiling: Floats) -> Dynamics:
    """Return the loads with a further limit, given as a ceiling on the state of their chain."""
    sign = sign_of(dynamics)
    limit = Limit(sign, sign * ceiling + idle_path(dynamics), "reserve", Gives.NEVER).mapped(
        np.atleast_2d
    )
    return dynamics.with_main(limits=(*dynamics.states[0].limits, limit))


def sign_of(dynamics: Dynamics) -> int:
    """Return 1 if the first input raises the main state, and -1 if it lowers it."""
    gain = _main(dynamics).gains[dynamics.inputs[0].name]
    return -1 if gain.size and gain.flat[0] < 0 else 1


def turned(sign: int, pair: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """Return the range of `sign * s`, from that of `s`."""
    return pair if sign > 0 else (-pair[1], -pair[0])


def idle_path(dynamics: Dynamics) -> Floats:
    """Return the main state's path when the inputs are 0, or just 0 if it has no inflow."""
    main = _main(dynamics)
    return _path(dynamics, main.initial, main.inflow) if main.inflow.any() else np.zeros((1, 1))


def kept_shares(dynamics: Dynamics) -> Floats:
    """Return the share of the main state at each period's end that is left at the stay's end."""
    logs = _log_decays(dynamics)
    return np.exp(logs.sum(axis=1, keepdims=True) - logs.cumsum(axis=1))


def _kept_in_all(dynamics: Dynamics) -> Floats:
    return np.exp(_log_decays(dynamics).sum(axis=1, keepdims=True))


def _log_decays(dynamics: Dynamics) -> Floats:
    main = _main(dynamics)
    logs = np.log(main.decay[main.name].clip(min=1e-300))
    return logs * (dynamics.stay.covered() > 0) if logs.any() else np.zeros((1, 1))


def _path(dynamics: Dynamics, initial: Floats, drive: Floats) -> Floats:
    from pyomo_dr.sweep.passes import paths

    main = _main(dynamics)
    arrays = dynamics.by_load(initial)[None], main.decay[main.name][None, None], drive[None]
    return paths(plain(dynamics.stay.periods), dynamics.horizon.periods, *map(plain, arrays))[0]


def _main(dynamics: Dynamics) -> State:
    """Return the main state; or for loads with none, one that nothing limits."""
    free = State("free", "kW", {"free": 1.0}, {dynamics.inputs[0].name: 1.0})
    return dynamics.main or free.mapped(lambda value: np.full((1, 1), value))


def _gains(dynamics: Dynamics) -> tuple[Floats, Floats]:
    """Return how far a kW that is taken raises the state, and how far one given back lowers it.

    The state is first multiplied by its `sign_of`, so both are positive.
    """
    gains, sign = _main(dynamics).gains, sign_of(dynamics)
    both = [sign * flow.share * gains[flow.name] for flow in dynamics.inputs]
    return both[0], both[-1]


def _is_a_kink(dynamics: Dynamics, limit: Limit) -> bool:
    """Tell whether a limit on the only input is just a price on falling below a level."""
    single = len(dynamics.inputs) == len(dynamics.inputs[0].limits) == 1
    is_soft = limit.way == LOWER and not limit.at_end and np.isfinite(limit.cost).all()
    return bool(single and is_soft and (dynamics.stay.covered() == 1).all())


def _chain(
    dynamics: Dynamics,
    initial: Floats,
    limits: tuple[Floats, Floats],
    ends: tuple[Floats, Floats],
    cost_in: Any = 0.0,
    cost_out: Any = 0.0,
    fixed_cost: Any = 0.0,
    **more: Any,
) -> Chain:
    """Build the chain from the inputs, and from a state that has been multiplied by its sign.

    `limits` are the state's floor and ceiling, and `ends` those at the end. The inputs' own costs
    are added to `cost_in` and `cost_out`.
    """
    (taken, *others), main, stay = dynamics.inputs, _main(dynamics), dynamics.stay
    low, out, cost_given = taken.least, np.zeros((1, 1)), -taken.cost
    for given in others:
        out, cost_given = given.most, given.cost
    for kink in (x for x in taken.limits if _is_a_kink(dynamics, x)):
        # The first input runs from the level up, and the second is what is held back below it.
        low = kink.value.clip(taken.least, taken.most)
        out, cost_given = low - taken.least, cost_given + kink.cost
        fixed_cost = fixed_cost + stay.total(kink.cost * (kink.value - low).clip(min=0.0))
    gain_in, gain_out = _gains(dynamics)
    return Chain.build(
        len(dynamics),
        dynamics.horizon,
        low=low,
        high=taken.most,
        out=out,
        floor=limits[0],
        ceiling=limits[1],
        decay=main.decay[main.name],
        gain_in=gain_in,
        gain_out=gain_out,
        cost_in=taken.cost + cost_in,
        cost_out=cost_given + cost_out if out.any() else 0.0,
        initial=initial[:, 0],
        final=ends[0][:, 0],
        final_max=ends[1][:, 0],
        fixed_cost=(fixed_cost + dynamics.fixed_cost)[:, 0],
        stay=(stay.first, stay.stop),
        shares=stay.edge_shares(),
        **more,
    )


def _linear_at_end(dynamics: Dynamics, main: State) -> tuple[Floats, Floats, list[Limit]]:
    """Sort the costs of the main state into a worth at the end, a fixed cost, and a band.

    A soft limit at the end is a plain worth for a load that can only end beyond it. The band's
    limits have their costs for each period, and not for each hour.
    """
    worth, fixed_cost, soft = main.worth, np.zeros((1, 1)), []
    ends, stay = dict(zip((UPPER, LOWER), main.range(at_end=True), strict=True)), dynamics.stay
    for limit in (x for x in main.limits if x.price.any()):
        if not limit.at_end:
            soft.append(replace(limit, cost=limit.cost * dynamics.hours))
            continue
        value, away = limit.soft, (stay.first == stay.stop)[:, None]
        beyond = limit.way * (np.where(away, main.initial, ends[limit.way]) - value) >= 0
        price = limit.price * beyond
        worth = worth - limit.way * price
        fixed_cost = fixed_cost + limit.way * price * np.where(beyond, main.initial - value, 0.0)
        if (kinked := np.isfinite(value) & ~beyond & ~away).any():
            last = np.arange(dynamics.horizon.periods) == stay.stop[:, None] - 1
            soft.append(replace(limit, cost=limit.price * (kinked & last)))
    return worth, fixed_cost, soft
