"""FirmFleet, as users make and ask it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import as_positive, as_profile
from pyomo_dr.errors import InputError
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.fleet import Fleet, as_fleet
from pyomo_dr.horizon import Horizon, common_horizon
from pyomo_dr.hosts.firm.load import FirmLoad
from pyomo_dr.labels import in_time_order
from pyomo_dr.steps.firm.check import Check

PRECISION = 1e-3  # the relative precision of the shares that `missed` returns


class FirmFleet(Fleet):
    """Loads that differ from day to day, offered as what most of those days can do.

    Its power is the scenarios' mean baseline plus one *shift*, which enough of them can add to
    their own baseline. Its cost is their mean baseline cost, plus the most that the shift adds in
    one of those. It goes wherever a Fleet does, and there counts as one load.

    Parameters
    ----------
    scenarios : list or dict of fleets
        The loads of each day, such as `read_session_days` returns. They must have the same periods,
        but may be of different dates.
    reliability : float, default 1
        The share of the scenarios that must be able to deliver the shift. Below 1, a heuristic
        chooses those to leave out. The share holds for these scenarios only; `missed` measures it
        on others.

    Raises
    ------
    InputError
        If the horizons differ, a scenario has on/off rules, or there are too few scenarios for the
        reliability.

    Examples
    --------
    >>> days = [dr.DeferrableLoads(dr.Horizon(2), energy=kwh, max_power=4) for kwh in (2, 4)]
    >>> firm = dr.FirmFleet(days)
    >>> firm.baseline(), firm.extreme_profiles([0, 1])
    (array([3., 0.]), array([1., 2.]))
    """

    def __init__(self, scenarios: Any, reliability: float = 1.0) -> None:
        fleets = _by_name("scenarios", scenarios)
        self.reliability = as_positive("FirmFleet: reliability", reliability)
        self.scenarios = MappingProxyType(fleets)
        needed = _needed(self.reliability, len(fleets))
        super().__init__(FirmLoad(fleets, needed, _shared_horizon(_labelled(fleets))))

    def __repr__(self) -> str:
        return repr(self.members[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self.scenarios), self.reliability)

    def missed(self, profile: ArrayLike, fleets: Any) -> Any:
        """Return the share of a profile's shift that each of some other fleets would miss.

        Parameters
        ----------
        profile : array of shape (periods,)
            This fleet's power, in kW.
        fleets : list or dict of fleets
            Other days' loads, with the same periods.

        Returns
        -------
        array, or Series for a dict
            For each fleet, the least kW by which it must depart from the shift, over the shift's
            own kW, both summed over the periods. It is 0 if the fleet can deliver the shift, and at
            most 1.

        Raises
        ------
        InputError
            If the horizons differ, or a fleet has on/off rules.
        """
        others = _by_name("fleets", fleets)
        _shared_horizon({"the firm fleet": self} | _labelled(others))
        profile = in_time_order("profile", profile, self.horizon)
        shift = as_profile("profile", profile, self.periods) - self.baseline()
        wanted = Coordinates(self.periods).vector(shift)
        misses = [Check(fleet).miss(wanted, PRECISION).kilowatts for fleet in others.values()]
        shares = np.minimum(np.array(misses) / (np.abs(shift).sum() or 1.0), 1.0)
        if not isinstance(fleets, Mapping):
            return shares
        import pandas as pd

        return pd.Series(shares, pd.Index(list(others), tupleize_cols=False), name="missed")


def _by_name(argument: str, given: Any) -> dict[Any, Fleet]:
    """Return checked fleets by their names, or by their positions in a list."""
    if not isinstance(given, Iterable) or isinstance(given, str | bytes):
        raise InputError(
            f"FirmFleet: {argument} must be a list or a dict of fleets; got {type(given).__name__}"
        )
    fleets, named = {}, given if isinstance(given, Mapping) else dict(enumerate(given))
    for name, loads in named.items():
        try:
            fleets[name] = fleet = as_fleet(loads)
        except InputError as error:
            raise InputError(f"FirmFleet: scenario {name}: {error}") from None
        if fleet.uncertain:
            raise InputError(f"FirmFleet: scenario {name} holds a FirmFleet itself")
        if not fleet.convex:
            raise InputError(
                f"FirmFleet: scenario {name} has loads with one_way or min_power, or appliances"
            )
    if not fleets:
        raise InputError(f"FirmFleet: {argument} is empty")
    return fleets


def _needed(reliability: float, count: int) -> int:
    """Return how many of so many scenarios must serve a shift."""
    if reliability > 1:
        raise InputError(f"FirmFleet: reliability is a share, at most 1; got {reliability:g}")
    needed = max(1, math.ceil(reliability * count - 1e-9))
    if reliability < 1 and needed == count:
        least = max(count + 1, math.ceil(1 / (1 - reliability) - 1e-9))
        raise InputError(
            f"FirmFleet: a reliability of {reliability:g} needs at least {least:,} scenarios, so "
            f"that one can be left out; there are {count:,}. Add some, or pass reliability=1"
        )
    return needed


def _labelled(fleets: dict[Any, Fleet]) -> dict[str, Fleet]:
    return {f"scenario {name}": fleet for name, fleet in fleets.items()}


def _shared_horizon(fleets: dict[str, Fleet]) -> Horizon | None:
    """Return the horizon of some fleets, by their labels. It has no start if their dates differ."""
    first = next(iter(fleets))
    periods = fleets[first].periods
    shared: Horizon | None = None
    starts = {}
    for label, fleet in fleets.items():
        if fleet.periods != periods:
            raise InputError(
                f"mismatched horizons: {label} has {fleet.periods} periods, but {first} has "
                f"{periods}"
            )
        if fleet.horizon is not None:
            undated = Horizon(periods, fleet.horizon.step_hours)
            shared = common_horizon(label, undated, "an earlier one", shared)
            starts[label] = fleet.horizon.start
    dated = [(label, start) for label, start in starts.items() if start is not None]
    for label, start in dated[1:]:
        if start.time() != dated[0][1].time():
            raise InputError(
                f"mismatched horizons: {label} starts at {start:%H:%M}, but {dated[0][0]} at "
                f"{dated[0][1]:%H:%M}"
            )
    if shared is None or len({start for _, start in dated}) != 1:
        return shared
    return Horizon(periods, shared.step_hours, dated[0][1])
