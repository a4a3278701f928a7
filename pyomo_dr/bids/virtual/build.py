"""From a fleet to its virtual batteries."""

from __future__ import annotations

import math
import warnings
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, as_count
from pyomo_dr.bids.forecasts import KILOWATT_HOURS, as_forecasts, days_around, smooth_days
from pyomo_dr.bids.virtual.choice import choose
from pyomo_dr.bids.virtual.multiples import Design, Sums
from pyomo_dr.bids.virtual.prototypes import Prototypes, candidates
from pyomo_dr.bids.virtual.summed import as_bid, is_empty, summed
from pyomo_dr.bids.virtual.tubes import Tubes, tubes_of
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice, listing
from pyomo_dr.fleet.fleet import Fleet, LoadsLike, as_fleet, oracle_of
from pyomo_dr.fleet.shards import ChainShard
from pyomo_dr.geometry.virtual_batteries import VirtualBatteries

DAYS = 200  # of prices, over which a prototype's worth is averaged
SAMPLE, CANDIDATES = 1000, 1500  # loads and prototypes that the choice looks at, for each day
MOST_WORK = 400_000_000  # loads times prototypes times periods, a limit for long horizons


def virtual_batteries(
    loads: LoadsLike, count: int = 12, prices: ArrayLike | None = None, per: str = "kWh"
) -> VirtualBatteries:
    """Return a fixed profile and a few batteries, whose every dispatch the loads can follow.

    Each load is split into a fixed path and multiples of a few prototypes, within its own limits.
    The multiples of one prototype add up to a battery. This rests on the first proposition of
    Barot and Taylor (2017), used for an inner bound.

    Parameters
    ----------
    loads : Fleet, loads object or list of those
        The loads to offer.
    count : int, default 12
        The most batteries. More keep more of the saving, above all for cars with many stays.
    prices : array of shape (periods,) or (days, periods), optional
        Forecasts or past days, for which the batteries are chosen. By default they are chosen for
        smooth days of any shape, around 0.1 $/kWh.
    per : {"kWh", "MWh"}, default "kWh"
        The unit of energy in `prices`.

    Returns
    -------
    VirtualBatteries
        The bid. Its cost of a dispatch is never below the loads' own.

    Raises
    ------
    InputError
        If the loads include a firm fleet or an outer bid.

    Warns
    -----
    PyomoDRWarning
        If some loads need an LP or have an on/off rule. Those keep to their baseline.

    Examples
    --------
    >>> day = dr.Horizon(24)
    >>> fleet = dr.examples.mixed_fleet(day, 30)
    >>> bid = dr.virtual_batteries(fleet, count=4)
    >>> dr.disaggregate(fleet, bid.extreme_profiles(-dr.examples.prices(day))).met
    True
    """
    fleet, count, rng = as_fleet(loads), as_count("count", count), np.random.default_rng(0)
    check_choice("per", per, KILOWATT_HOURS)
    if fleet.uncertain or not fleet.deliverable:
        kind = "a FirmFleet; use inner_hull" if fleet.uncertain else "an outer bid; give its loads"
        raise InputError(f"virtual_batteries cannot take {kind}")
    if prices is None:
        days = smooth_days(fleet.time, DAYS, rng)
    else:
        days = days_around(as_forecasts(prices, per, fleet), fleet.time, DAYS, rng)
    movable = np.concatenate([m._sweeps() & (m._choices() == 0) for m in fleet.members])
    fixed: Floats = np.zeros(fleet.periods)
    cost = 0.0
    if not movable.all():
        names = [name for name, moves in zip(fleet.ids, movable, strict=True) if not moves]
        kinds = dict.fromkeys(m.kind for m, moves in fleet.split(movable) if not moves.all())
        warnings.warn(
            f"virtual_batteries leaves {len(names):,} load(s) of {listing(kinds)} at their "
            f"baseline, since they need an LP or have an on/off rule: {listing(map(repr, names))}. "
            "inner_hull can move them",
            PyomoDRWarning,
            stacklevel=2,
        )
        others = _part(fleet, ~movable)
        fixed, cost = others.baseline(), others.baseline_cost()
    if not movable.any():
        return VirtualBatteries(fixed, fleet.horizon, fixed_cost=cost)
    tubes, energy, own_cost = _batteries(_part(fleet, movable), count, days, rng)
    return as_bid(tubes, fixed + energy / fleet.time.steps, cost + own_cost, fleet.time)


def _part(fleet: Fleet, which: Bools) -> Fleet:
    """Return some of a fleet's loads as a fleet."""
    if which.all():
        return fleet
    return fleet.of(
        [m._take(np.flatnonzero(marks)) for m, marks in fleet.split(which) if marks.any()]
    )


def _batteries(
    fleet: Fleet, count: int, days: Floats, rng: np.random.Generator
) -> tuple[Tubes, Floats, float]:
    """Return the batteries as tubes, and the kWh and the $ of the fixed profile beside them."""
    shards = oracle_of(fleet).chains.in_parallel()
    affordable = math.sqrt(MOST_WORK / (SAMPLE * CANDIDATES * fleet.periods))
    scale = min(math.ceil(fleet.time.hours / 24), affordable)
    total = sum(shards.ask(lambda shard: float(shard.counts @ shard.peaks))) or 1.0
    draws = [partial(_sample, SAMPLE * scale / total, seed) for seed in range(shards.count)]
    parts, weights = zip(*shards.ask_each(draws), strict=True)
    sample = Tubes.joined(parts)
    prototypes = Prototypes.of(candidates(sample, math.ceil(CANDIDATES * scale), rng), days)
    chosen = choose(sample, np.concatenate(weights), prototypes, count)
    while chosen:
        design = Design.of(prototypes, chosen)
        tubes, energy, cost = summed(design.shapes, reduce(Sums.plus, shards.ask(design.sums)))
        if not (empty := is_empty(tubes)).any():
            return tubes, energy, cost
        chosen = [battery for battery, fails in zip(chosen, empty, strict=True) if not fails]
    plan = fleet.respond(prototypes.prices)
    return sample.take(slice(0)), plan.delivered * fleet.time.steps, plan.total_cost


def _sample(rate: float, seed: int, shard: ChainShard) -> tuple[Tubes, Floats]:
    """Draw a shard's loads, each with a chance of `rate` times its peak kW, and at least one.

    Return their tubes, and how many loads each then stands for.
    """
    chances = (rate * shard.counts * shard.peaks).clip(max=1.0)
    chances[chances.argmax()] = 1.0
    drawn = np.flatnonzero(np.random.default_rng(seed).random(len(chances)) < chances)
    return tubes_of(shard.chain.take(drawn))[0], shard.counts[drawn] / chances[drawn]
