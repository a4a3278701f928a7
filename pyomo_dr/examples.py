"""Small grids, daily curves and seeded fleets, for trying things out.

All are made up, but for the PJM grid. Hour 0 is midnight.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, as_count, as_flag, as_floats, check_entries
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.loads.kinds.appliance import ApplianceLoads
from pyomo_dr.loads.kinds.building import BuildingLoads
from pyomo_dr.loads.kinds.deferrable import DeferrableLoads
from pyomo_dr.loads.kinds.sites import Sites
from pyomo_dr.loads.kinds.storage import StorageLoads
from pyomo_dr.loads.kinds.thermostatic import ThermostaticLoads
from pyomo_dr.opf.network import Network


def pjm5() -> Network:
    """Return the PJM 5-bus system, which is congested at its full load of 1,000 MW.

    The figures are from F. Li and R. Bo, "Small Test Systems for Power System Economic Studies",
    IEEE PES General Meeting 2010, as given in PGLib-OPF's case5_pjm (CC BY 4.0).

    Returns
    -------
    Network
        Five buses, five generators and six lines.

    Examples
    --------
    >>> len(dr.examples.pjm5().branch)
    6
    """
    loads = {1: 0, 2: 300, 3: 300, 4: 400, 5: 0}
    units = [(1, 40, 14), (1, 170, 15), (3, 520, 30), (4, 200, 40), (5, 600, 10)]  # bus, MW, $/MWh
    lines = [(1, 2, 0.0281, 400), (1, 4, 0.0304, 426), (1, 5, 0.0064, 426)]  # ends, x, MW
    lines += [(2, 3, 0.0108, 426), (3, 4, 0.0297, 426), (4, 5, 0.0297, 240)]
    kinds = {2: 1, 4: 3}
    return Network.from_case(
        {
            "baseMVA": 100.0,
            "bus": [
                [b, kinds.get(b, 2), mw, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]
                for b, mw in loads.items()
            ],
            "gen": [[b, 0, 0, 0, 0, 1, 100, 1, mw, 0] for b, mw, _ in units],
            "branch": [[f, t, x / 10, x, 0, mw, mw, mw, 0, 0, 1, -30, 30] for f, t, x, mw in lines],
            "gencost": [[2, 0, 0, 2, price, 0] for *_, price in units],
        }
    )


def village(houses: int = 8, strands: int = 2) -> Network:
    """Return a made-up low-voltage feeder: a transformer, and cables with a house every 40 m.

    Bus 0 is the source, and bus 1 the transformer's 400 V side. The houses follow, cable by cable.
    Each takes 2 kW at its peak, and has 10 kVA of the transformer.

    Parameters
    ----------
    houses : int, default 8
        The number of houses along each cable.
    strands : int, default 2
        The number of cables.

    Returns
    -------
    Network
        A radial grid, for `build_feeder`.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> len(dr.examples.village(houses=4, strands=3).bus)
    14
    """
    count = as_count("houses", houses) * as_count("strands", strands)
    check_entries("houses times strands", count, 26)
    size, ohms = 0.01 * count, 0.4**2  # the transformer's MVA, and 1 per unit at 1 MVA
    bus = [[b, 1, 0.002, 0.0005, 0, 0, 1, 1, 0, 0.4, 1, 1.05, 0.95] for b in range(count + 2)]
    bus[0][1:4], bus[0][9], bus[1][2:4] = [3, 0, 0], 20, [0, 0]
    branch = [[0, 1, 0.012 / size, 0.038 / size, 0, size, 0, 0, 1, 0, 1]]
    cable = [0.04 * 0.32 / ohms, 0.04 * 0.08 / ohms, 0, 0.149, 0, 0, 0, 0, 1]  # 95 mm² of aluminium
    branch += [[b + 1 if b % houses else 1, b + 2, *cable] for b in range(count)]
    source = [0, 0, 0, 0, 0, 1, 1, 1, 10 * size, -10 * size]
    case = {"bus": bus, "gen": [source], "branch": branch, "gencost": [[2, 0, 0, 2, 50, 0]]}
    return Network.from_case({"baseMVA": 1.0, **case})


def _random(horizon: Horizon, count: int, seed: int, stream: int) -> np.random.Generator:
    """Check the arguments that all made-up loads take, and return one kind's random numbers."""
    _check(horizon, count)
    return np.random.default_rng([as_count("seed", seed, least=0), stream])


def _check(horizon: Horizon, count: int) -> None:
    check_horizon("examples", horizon)
    check_entries("count", as_count("count", count))


def _for_constructor(arguments: dict[str, Any]) -> dict[str, Any]:
    return {"count" if name == "stands_for" else name: value for name, value in arguments.items()}


def _daily(horizon: Horizon, points: dict[float, float]) -> Floats:
    check_horizon("examples", horizon)
    return np.interp(horizon.middles, list(points), list(points.values()), period=24)


def load_shape(horizon: Horizon) -> Floats:
    """Return a summer day's load, as a share of its evening peak.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight, and the day repeats.

    Returns
    -------
    array of shape (periods,)
        The share, from 0 to 1, in the middle of each period.

    Examples
    --------
    >>> dr.examples.load_shape(dr.Horizon(4, step_hours=6)).round(1)
    array([0.5, 0.7, 0.9, 0.9])
    """
    return _daily(horizon, {0: 0.6, 4: 0.48, 6: 0.53, 9: 0.72, 14: 0.84, 18.5: 1.0, 21: 0.86})


def prices(horizon: Horizon) -> Floats:
    """Return a day's prices, with a morning and an evening peak.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight, and the day repeats.

    Returns
    -------
    array of shape (periods,)
        The price in the middle of each period, in $/MWh.

    Examples
    --------
    >>> dr.examples.prices(dr.Horizon(4, step_hours=6)).round(1)
    array([30.5, 56.4, 41.3, 61.7])
    """
    return _daily(horizon, {0: 38, 4: 28, 8: 62, 13: 34, 16: 45, 19: 85, 22: 50})


def ambient(horizon: Horizon) -> Floats:
    """Return a hot day's temperatures.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight, and the day repeats.

    Returns
    -------
    array of shape (periods,)
        The °C in the middle of each period.

    Examples
    --------
    >>> dr.examples.ambient(dr.Horizon(4, step_hours=6)).round(1)
    array([24.5, 27.9, 34. , 29. ])
    """
    return _daily(horizon, {0: 26, 5: 23.5, 10: 29, 15: 34, 19: 31})


def winter_ambient(horizon: Horizon) -> Floats:
    """Return a cold day's temperatures.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight, and the day repeats.

    Returns
    -------
    array of shape (periods,)
        The °C in the middle of each period.

    Examples
    --------
    >>> dr.examples.winter_ambient(dr.Horizon(4, step_hours=6)).round(1)
    array([-2.5, -0.2,  4.3,  0.5])
    """
    return _daily(horizon, {0: -1, 6: -4, 10: 1, 14: 5, 19: 1.5})


def vehicles(horizon: Horizon, count: int, seed: int = 0, **arguments: Any) -> DeferrableLoads:
    """Return cars that charge at home overnight or at work by day, on any day of the horizon.

    Half of the overnight stays began the evening before, so a day's two edges match.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight.
    count : int
        How many loads to draw.
    seed : int, default 0
        The seed of the random draws.
    **arguments
        Further arguments of `DeferrableLoads`. Its own `count` is called `stands_for` here.

    Returns
    -------
    DeferrableLoads
        The cars, with chargers of 3.7 to 11 kW.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> dr.examples.vehicles(dr.Horizon(24), 10)
    <DeferrableLoads: 10 loads over 24 periods of 1 h>
    """
    rng = _random(horizon, count, seed, stream=1)
    home = rng.random(count) < 0.8
    arrival = np.where(home, rng.normal(18.5, 1.8, count), rng.normal(8.5, 1.0, count)).clip(5, 23)
    stay = np.where(home, rng.uniform(10, 14, count), rng.uniform(6, 9, count))
    arrival += 24 * rng.integers(max(1, int(horizon.hours // 24)), size=count)
    early = (arrival + stay > horizon.hours) & (rng.random(count) < 0.5)
    arrival = np.where(early | (arrival >= horizon.hours), arrival - horizon.hours, arrival)
    arrival = np.where((arrival < horizon.hours) & (arrival + stay > 0), arrival, 0.0)
    power = rng.choice([3.7, 7.4, 11.0], count)
    energy = np.minimum(rng.gamma(4.0, 4.0, count), 0.9 * power * stay)
    return DeferrableLoads(
        horizon,
        energy=energy,
        max_power=power,
        arrival=arrival,
        departure=arrival + stay,
        **_for_constructor(arguments),
    )


def batteries(horizon: Horizon, count: int, seed: int = 0, **arguments: Any) -> StorageLoads:
    """Return lossy home batteries that must end as full as they start.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight.
    count : int
        How many loads to draw.
    seed : int, default 0
        The seed of the random draws.
    **arguments
        Further arguments of `StorageLoads`. Its own `count` is called `stands_for` here.

    Returns
    -------
    StorageLoads
        The batteries, of 5 to 15 kWh.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> dr.examples.batteries(dr.Horizon(24), 10)
    <StorageLoads: 10 loads over 24 periods of 1 h>
    """
    rng = _random(horizon, count, seed, stream=2)
    capacity = rng.uniform(5, 15, count)
    power = capacity * rng.uniform(0.25, 0.5, count)
    initial = capacity * rng.uniform(0.2, 0.8, count)
    ends: Any = {} if arguments.get("cyclic") else {"initial": initial, "final": initial}
    return StorageLoads(
        horizon,
        capacity=capacity,
        max_charge=power,
        max_discharge=power,
        charge_efficiency=rng.uniform(0.92, 0.97, count),
        discharge_efficiency=rng.uniform(0.92, 0.97, count),
        **ends | _for_constructor(arguments),
    )


def coolers(
    horizon: Horizon,
    count: int,
    seed: int = 0,
    outside: Floats | None = None,
    *,
    end_cool: bool = False,
    **arguments: Any,
) -> ThermostaticLoads:
    """Return air conditioners within 20 % of the paper's mean unit, with a band of about 1 °C.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight.
    count : int
        How many loads to draw.
    seed : int, default 0
        The seed of the random draws.
    outside : array of shape (periods,), optional
        The °C outside; by default those of `ambient`.
    end_cool : bool, default False
        Whether each cooled room must end no warmer than it began.
    **arguments
        Further arguments of `ThermostaticLoads`. Its own `count` is called `stands_for` here.

    Returns
    -------
    ThermostaticLoads
        The rooms.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> dr.examples.coolers(dr.Horizon(24), 10)
    <ThermostaticLoads: 10 loads over 24 periods of 1 h>
    """
    rng = _random(horizon, count, seed, stream=3)
    resistance, capacitance, power, cop, band = rng.uniform(0.8, 1.2, (5, count))
    setpoint = rng.uniform(21.5, 23.5, count)
    return ThermostaticLoads(
        horizon,
        resistance=2.0 * resistance,
        capacitance=2.0 * capacitance,
        rated_power=5.6 * power,
        cop=2.5 * cop,
        setpoint=setpoint,
        final=setpoint if as_flag("end_cool", end_cool) else None,
        deadband=band,
        ambient=ambient(horizon) if outside is None else outside,
        **_for_constructor(arguments),
    )


def buildings(
    horizon: Horizon, count: int, seed: int = 0, outside: Floats | None = None, **arguments: Any
) -> BuildingLoads:
    """Return houses with a heat pump and a band of 2 to 3 °C, which end as warm as they began.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight.
    count : int
        How many loads to draw.
    seed : int, default 0
        The seed of the random draws.
    outside : array of shape (periods,), optional
        The °C outside; by default those of `winter_ambient`.
    **arguments
        Further arguments of `BuildingLoads`. Its own `count` is called `stands_for` here.

    Returns
    -------
    BuildingLoads
        The houses.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> dr.examples.buildings(dr.Horizon(24), 10)
    <BuildingLoads: 10 loads over 24 periods of 1 h>
    """
    rng = _random(horizon, count, seed, stream=5)
    size, middle = rng.uniform(0.7, 1.4, count), rng.uniform(20, 22, count)
    outside = winter_ambient(horizon) if outside is None else outside
    half, degrees = rng.uniform(1, 1.5, count), as_floats("outside", outside)
    made: dict[str, Any] = {
        "resistance": rng.uniform(5, 7, count) / size,
        "capacitance": rng.uniform(1.5, 2.5, count) * size,
        "mass_resistance": rng.uniform(0.5, 0.9, count) / size,
        "mass_capacitance": rng.uniform(8, 14, count) * size,
        "ambient": outside,
        "gains": 0.3,
        "min_temperature": middle - half,
        "max_temperature": middle + half,
        "initial": middle,
        "final_min": middle - 0.1,
        "heating_power": 4.0 * size,
        "heating_cop": np.atleast_2d(3 + 0.06 * degrees).clip(1.5, 4.5),
    }
    return BuildingLoads(horizon, **made | _for_constructor(arguments))


def homes(horizon: Horizon, count: int, seed: int = 0, **arguments: Any) -> Sites:
    """Return homes on a cold day, each with a battery, a car, a heat pump, solar and a fuse.

    They pay $0.08 a kWh for the grid, besides what a model charges for their power.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight.
    count : int
        How many loads to draw.
    seed : int, default 0
        The seed of the random draws.
    **arguments
        Further arguments of `Sites`. Its own `count` is called `stands_for` here.

    Returns
    -------
    Sites
        The homes.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> dr.examples.homes(dr.Horizon(24), 10)
    <Sites: 10 loads over 24 periods of 1 h>
    """
    rng = _random(horizon, count, seed, stream=6)
    sun = _daily(horizon, {0: 0, 7.5: 0, 10: 0.45, 12.5: 0.65, 15: 0.4, 17.5: 0})
    loads = [
        batteries(horizon, count, seed, wear_cost=0.02),
        vehicles(horizon, count, seed),
        buildings(horizon, count, seed),
    ]
    made: dict[str, Any] = {
        "loads": loads,
        "demand": rng.uniform(0.5, 1.2, (count, 1)) * load_shape(horizon),
        "solar": rng.uniform(2, 8, (count, 1)) * sun,
        "max_import": rng.choice([12.0, 14.0, 17.0], (count, 1)),
        "max_export": 4.0,
        "import_cost": 0.08,
    }
    return Sites(horizon, **made | _for_constructor(arguments))


def appliances(horizon: Horizon, count: int, seed: int = 0, **arguments: Any) -> ApplianceLoads:
    """Return washing machines and dishwashers, which heat and then run on for 1 to 3 hours in all.

    Most are loaded in the evening, and have 2 to 10 hours to spare within the horizon.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight.
    count : int
        How many loads to draw.
    seed : int, default 0
        The seed of the random draws.
    **arguments
        Further arguments of `ApplianceLoads`. Its own `count` is called `stands_for` here.

    Returns
    -------
    ApplianceLoads
        The appliances.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> dr.examples.appliances(dr.Horizon(24), 10)
    <ApplianceLoads: 10 loads over 24 periods of 1 h>
    """
    rng = _random(horizon, count, seed, stream=7)
    step, periods = horizon.steps[0], horizon.periods
    length = np.ceil(rng.uniform(1, 3, count) / step).clip(max=periods)[:, None]
    k = np.arange(length.max())
    heating, running = rng.uniform(1.2, 2.2, (count, 1)), rng.uniform(0.2, 0.6, (count, 1))
    hour = np.where(rng.random(count) < 0.7, rng.normal(17, 2, count), rng.normal(9, 2, count))
    hour += 24 * rng.integers(max(1, int(horizon.hours // 24)), size=count)
    stay = np.minimum(step * length[:, 0] + rng.uniform(2, 10, count), horizon.hours)
    arrival = step * np.floor(hour.clip(0, horizon.hours - stay) / step)
    made: dict[str, Any] = {
        "profile": np.where(k < length / 3, heating, running) * (k < length),
        "arrival": arrival,
        "departure": arrival + stay,
    }
    return ApplianceLoads(horizon, **made | _for_constructor(arguments))


def plants(horizon: Horizon, count: int, seed: int = 0) -> DeferrableLoads:
    """Return factories with an energy to use and a ramp limit, each of which needs an LP.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight.
    count : int
        How many loads to draw.
    seed : int, default 0
        The seed of the random draws.

    Returns
    -------
    DeferrableLoads
        The factories, of 500 to 2,000 kW.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> dr.examples.plants(dr.Horizon(24), 10)
    <DeferrableLoads: 10 loads over 24 periods of 1 h>
    """
    rng = _random(horizon, count, seed, stream=4)
    power = rng.uniform(500, 2000, count)
    energy = power * horizon.hours * rng.uniform(0.3, 0.6, count)
    return DeferrableLoads(
        horizon, energy=energy, max_power=power, ramp=power * rng.uniform(0.15, 0.4, count)
    )


def mixed_fleet(
    horizon: Horizon, count: int, seed: int = 0, *, wear_cost: float = 0.0, end_cool: bool = False
) -> Fleet:
    """Return a fleet of a third each of vehicles, batteries and coolers.

    Parameters
    ----------
    horizon : Horizon
        The periods. Hour 0 is midnight.
    count : int
        How many loads to draw in all.
    seed : int, default 0
        The seed of the random draws.
    wear_cost : float, default 0
        The batteries' cost of discharging, in $/kWh.
    end_cool : bool, default False
        Whether each cooled room must end no warmer than it began.

    Returns
    -------
    Fleet
        The three loads objects.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> [len(loads) for loads in dr.examples.mixed_fleet(dr.Horizon(24), 10).members]
    [4, 3, 3]
    """
    _check(horizon, count)
    kinds: list[Any] = [
        vehicles,
        partial(batteries, wear_cost=wear_cost),
        partial(coolers, end_cool=as_flag("end_cool", end_cool)),
    ]
    counts = [(count + 2 - i) // 3 for i in range(3)]
    return Fleet([kind(horizon, n, seed) for kind, n in zip(kinds, counts, strict=True) if n])
