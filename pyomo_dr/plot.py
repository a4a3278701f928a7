"""Pictures of fleets, bids and dispatches, which need the extra `plot`.

Each function draws on Matplotlib axes, and returns them. Time runs in hours from the start, and is
labelled by the clock if the horizon has a `start`.
"""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, as_count, as_floats, as_list, as_profile, as_rows, check_entries
from pyomo_dr.bids.outer import aggregate
from pyomo_dr.errors import InputError, PyomoDRError, check_choice, check_type
from pyomo_dr.fleet.fleet import Fleet, LoadsLike, as_fleet
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.labels import by_period, in_time_order
from pyomo_dr.modeling.block import KILOWATTS
from pyomo_dr.opf.radial import depths
from pyomo_dr.opf.results import dcopf_results
from pyomo_dr.problem.schedule import QUANTITIES, Schedule

TICK_HOURS = (0.25, 0.5, 1, 2, 4, 6, 12, 24)  # between an axis's clock times
_LABELS = {
    "power": "Power (kW)",
    "state_of_charge": "State of charge (kWh)",
    "temperature": "Temperature (°C)",
    "simultaneous": "Both ways at once (kW)",
    "mass_temperature": "Temperature of the mass (°C)",
    "cooling": "Power for cooling (kW)",
    "solar_used": "Solar used (kW)",
    "up": "Up reserve (kW)",
    "down": "Down reserve (kW)",
}


def two_periods(
    loads: LoadsLike,
    periods: tuple[int, int] = (0, 1),
    *,
    outer: Bid | None = None,
    inner: Bid | None = None,
    unit: str = "kW",
    ax: Any = None,
) -> Any:
    """Draw a fleet's profiles and its bids, as seen in two periods.

    Each set is projected on those periods, and its outline traced at every half degree.

    Parameters
    ----------
    loads : loads object, bid, Fleet or list of those
        The loads.
    periods : pair of int, default (0, 1)
        The periods on the two axes.
    outer : bid, optional
        An outer bid; by default `aggregate(loads)`.
    inner : bid, optional
        An inner bid.
    unit : {"kW", "MW", "GW"}, default "kW"
        The unit of the axis.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> cars = dr.examples.vehicles(dr.Horizon(24), 10)
    >>> dr.plot.two_periods(cars, periods=(19, 20)).get_xlabel()
    'Power in period 19 (kW)'
    """
    fleet, scale, ax = as_fleet(loads), _scale(unit), _axes(ax)
    for name, bid in ("outer", outer), ("inner", inner):
        check_type(name, bid, Bid | Fleet | None, "a bid")
    pair = [as_count("periods", t, least=0) for t in as_list("periods", periods)]
    if len(pair) != 2 or pair[0] == pair[1] or max(pair) >= fleet.periods:
        raise InputError(f"periods must be two of 0 to {fleet.periods - 1}; got {periods}")
    angles = np.radians(np.arange(0.25, 360, 0.5))
    directions = np.zeros((len(angles), fleet.periods))
    directions[:, list(periods)] = np.c_[np.cos(angles), np.sin(angles)]
    for shape, style in (
        (outer or aggregate(fleet), {"label": "Outer", "fc": "#fde0c5", "ec": "C1", "lw": 2.5}),
        (fleet, {"label": "Exact", "fc": "#c6dbef", "ec": "C0"}),
        (inner, {"label": "Inner", "fc": "#c7e9c0", "ec": "C2"}),
    ):
        if shape is not None:
            ax.fill(*shape.extreme_profiles(directions)[:, list(periods)].T / scale, **style)
    ax.set(
        xlabel=f"Power in period {periods[0]} ({unit})",
        ylabel=f"Power in period {periods[1]} ({unit})",
    )
    ax.legend()
    return ax


def power_envelope(
    loads: LoadsLike, dispatch: ArrayLike | None = None, *, unit: str = "kW", ax: Any = None
) -> Any:
    """Draw the least and the most power in each period, with the baseline and any dispatch.

    Parameters
    ----------
    loads : loads object, bid, Fleet or list of those
        The loads.
    dispatch : array of shape (periods,), optional
        A profile to draw on top, in kW.
    unit : {"kW", "MW", "GW"}, default "kW"
        The unit of the axis.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> cars = dr.examples.vehicles(dr.Horizon(24), 10)
    >>> dr.plot.power_envelope(cars).get_ylabel()
    'Power (kW)'
    """
    ax, edges, low, high, lines = _envelope(loads, dispatch, unit, ax, cumulative=False)
    ax.stairs(high, edges, baseline=low, fill=True, color="C0", alpha=0.2, label="Possible")
    for values, style in lines:
        ax.stairs(values, edges, baseline=None, **style)
    bottom, top = ax.get_ylim()
    top += 0.12 * (top - bottom)  # room for the legend
    ax.set(ylabel=f"Power ({unit})", ylim=(bottom, top))
    ax.legend(loc="upper center", ncols=3, columnspacing=1.0)
    return ax


def energy_envelope(
    loads: LoadsLike, dispatch: ArrayLike | None = None, *, unit: str = "kW", ax: Any = None
) -> Any:
    """Draw the least and the most energy taken so far, with the baseline and any dispatch.

    Parameters
    ----------
    loads : loads object, bid, Fleet or list of those
        The loads.
    dispatch : array of shape (periods,), optional
        A profile to draw on top, in kW.
    unit : {"kW", "MW", "GW"}, default "kW"
        The unit of the axis.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> cars = dr.examples.vehicles(dr.Horizon(24), 10)
    >>> dr.plot.energy_envelope(cars).get_ylabel()
    'Energy taken so far (kWh)'
    """
    ax, edges, low, high, lines = _envelope(loads, dispatch, unit, ax, cumulative=True)
    ax.fill_between(
        edges, np.r_[0, low], np.r_[0, high], color="C0", alpha=0.2, lw=0, label="Possible"
    )
    for values, style in lines:
        ax.plot(edges, np.r_[0, values], **style)
    ax.set(ylabel=f"Energy taken so far ({unit}h)")
    ax.legend()
    return ax


def reserve(schedule: Schedule, *, unit: str = "kW", ax: Any = None) -> Any:
    """Draw a fleet's planned power, and the band into which a call on its reserve can move it.

    Parameters
    ----------
    schedule : Schedule
        The schedule of a block with `reserve_hours`.
    unit : {"kW", "MW", "GW"}, default "kW"
        The unit of the axis.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the schedule holds no reserve.

    Examples
    --------
    >>> model = pyo.ConcreteModel()
    >>> rooms = dr.examples.coolers(dr.Horizon(4), 3)
    >>> model.flex = dr.DemandResponse(loads=rooms, reserve_hours=1)
    >>> model.sold = pyo.Objective(expr=sum(model.flex.up.values()), sense=pyo.maximize)
    >>> dr.plot.reserve(dr.solve(model).schedule(model.flex)).get_ylabel()
    'Power (kW)'
    """
    check_type("schedule", schedule, Schedule, "a Schedule")
    if schedule.reserve is None:
        raise InputError(f"{schedule!r} holds no reserve; give its block reserve_hours=")
    horizon, scale = schedule.fleet.time, _scale(unit)
    ax, plan = _time_axes(ax, horizon), schedule.delivered / scale
    up, down = schedule.reserve.sold.reshape(2, -1) / scale
    band = {"baseline": plan, "fill": True, "alpha": 0.3}
    ax.stairs(plan + down, horizon.edges, **band, color="C2", label="Down reserve")
    ax.stairs(plan - up, horizon.edges, **band, color="C1", label="Up reserve")
    ax.stairs(plan, horizon.edges, baseline=None, color="C0", lw=2, label="Plan")
    ax.set(ylabel=f"Power ({unit})")
    ax.legend()
    return ax


def prices(table: Any, horizon: Horizon, *, ax: Any = None) -> Any:
    """Draw prices over time. More than eight buses are drawn as their range and median.

    Parameters
    ----------
    table : array, Series or DataFrame
        The prices in $/MWh, with a row a period and, if there are several, a column a bus.
    horizon : Horizon
        The periods.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    >>> dr.plot.prices([30, 50, 40], dr.Horizon(3)).get_ylabel()
    'Price ($/MWh)'
    """
    check_horizon("prices", horizon)
    ax, table = _time_axes(ax, horizon), in_time_order("prices", table, horizon)
    if hasattr(table, "columns"):
        table = table.dropna(axis="columns")
    series = as_rows("prices, transposed,", as_floats("prices", table).T, horizon.periods)
    if len(series) > 8:
        band = {"baseline": series.min(axis=0), "fill": True, "alpha": 0.25}
        ax.stairs(series.max(axis=0), horizon.edges, **band, label=f"Range of {len(series)} buses")
        ax.stairs(
            np.median(series, axis=0),
            horizon.edges,
            baseline=None,
            lw=1.5,
            color="C0",
            label="Median",
        )
    else:
        names = [f"Bus {bus}" for bus in getattr(table, "columns", range(len(series)))]
        for values, name in zip(series, names, strict=True):
            ax.stairs(values, horizon.edges, baseline=None, lw=1.5, label=name)
    if len(series) > 1:
        ax.legend()
    ax.set(ylabel="Price ($/MWh)")
    return ax


def loading(model: Any, without: Any = None, *, worst: int = 3, ax: Any = None) -> Any:
    """Draw the loading of a solved grid's most loaded branches over time.

    Parameters
    ----------
    model : ConcreteModel
        A solved model from `build_dcopf` or `build_feeder`.
    without : ConcreteModel, optional
        The same grid without demand response, solved. It is drawn dashed.
    worst : int, default 3
        How many branches to draw: those that reach the highest loading in either model.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If a model is not solved, or no branch has a rating.

    Examples
    --------
    >>> model = dr.build_dcopf(dr.examples.pjm5(), dr.Horizon(2))
    >>> solution = dr.solve(model)
    >>> dr.plot.loading(model).get_ylabel()
    'Loading (%)'
    """
    models = [model] if without is None else [model, without]
    tables = [100 * dcopf_results(solved).loading for solved in models]
    peaks = tables[0].max().combine(tables[-1].max(), max).dropna()
    if peaks.empty:
        raise InputError("no branch of the grid has a rating")
    ax, edges = _time_axes(ax, model.horizon), model.horizon.edges
    for number, branch in enumerate(peaks.nlargest(as_count("worst", worst)).index):
        name = branch if isinstance(branch, str) else f"Branch {branch}"
        ax.stairs(tables[0][branch], edges, baseline=None, color=f"C{number}", lw=2, label=name)
        for table in tables[1:]:
            ax.stairs(table[branch], edges, baseline=None, color=f"C{number}", ls="--")
    if without is not None:
        ax.plot([], color="0.35", ls="--", lw=1, label="Without response")
    ax.axhline(100, color="k", ls=":", label="Rating")
    ax.set(ylabel="Loading (%)")
    ax.legend()
    return ax


def voltage(model: Any, without: Any = None, *, ax: Any = None) -> Any:
    """Draw each bus's lowest voltage over the horizon, along a solved feeder.

    Parameters
    ----------
    model : ConcreteModel
        A solved model from `build_feeder`.
    without : ConcreteModel, optional
        The same feeder without demand response, solved.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If a model is not solved, or is no feeder.

    Examples
    --------
    >>> model = dr.build_feeder(dr.examples.village(), dr.Horizon(2), price=50)
    >>> solution = dr.solve(model)
    >>> dr.plot.voltage(model).get_ylabel()
    'Lowest voltage (per unit)'
    """
    ax = _axes(ax)
    for solved, label, colour in (without, "Without response", "C1"), (model, "Dispatch", "C0"):
        if solved is None and colour == "C1":
            continue
        if (lowest := dcopf_results(solved).voltage.min()).empty:
            raise InputError("only a model from build_feeder has voltages")
        places = depths(solved)
        pairs = [(bus, bus if parent is None else parent) for bus, (parent, _) in places.items()]
        points = [[*((places[b][1], lowest[b]) for b in pair), (np.nan, np.nan)] for pair in pairs]
        ax.plot(*np.reshape(points, (-1, 2)).T, ".-", color=colour, lw=1, label=label)
    ax.axhline(
        min(v.lb for v in model.squared_voltage.values()) ** 0.5, color="k", ls=":", label="Limit"
    )
    ax.set(xlabel="Impedance from the source (per unit)", ylabel="Lowest voltage (per unit)")
    ax.legend()
    return ax


def schedules(
    schedule: Schedule, quantity: str = "power", *, most: int = 200, ax: Any = None
) -> Any:
    """Draw the loads' schedules, as a row of colour for each load.

    Parameters
    ----------
    schedule : Schedule
        The schedules.
    quantity : str, default "power"
        Which of the schedule's arrays to draw, such as "temperature". Loads that lack it are left
        out.
    most : int, default 200
        The most loads to draw. They are picked evenly from the fleet.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If no load has the quantity.

    Examples
    --------
    >>> cars = dr.Fleet(dr.examples.vehicles(dr.Horizon(24), 10))
    >>> prices = dr.examples.prices(cars.horizon) / 1000
    >>> dr.plot.schedules(cars.respond(prices), most=5).get_ylabel()
    "Load (5 of 10, in the fleet's order)"
    """
    check_type("schedule", schedule, Schedule, "a Schedule")
    check_choice("quantity", quantity, QUANTITIES)
    values = getattr(schedule, quantity)
    loads = np.flatnonzero(~np.isnan(values[:, 0]))
    if len(loads) == 0:
        raise InputError(f"no load of this fleet has a {quantity}")
    count = min(len(loads), as_count("most", most))
    shown = values[loads[np.linspace(0, len(loads) - 1, count).round().astype(int)]]
    horizon = schedule.fleet.time
    ax = _time_axes(ax, horizon)
    style: dict[str, Any] = {}
    if quantity == "power":  # one large plant must not wash out the rest
        reach = np.quantile(np.abs(shown), 0.99) or np.abs(shown).max() or 1.0
        style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    mesh = ax.pcolormesh(horizon.edges, np.arange(count + 1) - 0.5, shown, **style)
    ax.figure.colorbar(mesh, ax=ax, label=_LABELS[quantity], extend="both" if style else "neither")
    ax.set(ylabel=f"Load ({count} of {len(loads):,}, in the fleet's order)")
    return ax


def gains(settlement: Any, *, bins: int = 40, ax: Any = None) -> Any:
    """Draw a histogram of how much the loads gain.

    Parameters
    ----------
    settlement : DataFrame
        The table that `Schedule.settle` returns.
    bins : int, default 40
        The number of bars. The last includes the largest hundredth of the gains.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the table has no column `gain`.

    Examples
    --------
    >>> cars = dr.Fleet(dr.examples.vehicles(dr.Horizon(24), 10))
    >>> prices = dr.examples.prices(cars.horizon) / 1000
    >>> dr.plot.gains(cars.respond(prices).settle(prices)).get_ylabel()
    'Loads'
    """
    if "gain" not in getattr(settlement, "columns", ()):
        raise InputError(
            f"gains needs the table of Schedule.settle; got {type(settlement).__name__}"
        )
    check_entries("bins", as_count("bins", bins))
    values, ax = settlement["gain"].to_numpy(), _axes(ax)
    low, high = min(values.min(), 0.0), np.quantile(values, 0.99, method="higher")
    edges = np.linspace(low, high if high > low else low + 1, bins + 1)
    counts = settlement.get("count")
    shown = values.clip(max=edges[-1])  # lest one plant squeeze the rest
    ax.hist(shown, edges, weights=counts, color="C0")
    median = (
        np.median(values)
        if counts is None
        else np.quantile(values, 0.5, weights=counts, method="inverted_cdf")
    )
    ax.axvline(median, color="0.35", ls="--", label=f"Median: \\${median:,.2f}")
    beyond = "; the last bar includes all larger gains" if values.max() > edges[-1] else ""
    ax.set(xlabel=f"Gain of a load ($){beyond}", ylabel="Loads")
    ax.legend()
    return ax


def _envelope(
    loads: LoadsLike, dispatch: ArrayLike | None, unit: str, ax: Any, cumulative: bool
) -> Any:
    shape = loads if isinstance(loads, Bid) else as_fleet(loads)
    horizon = shape.horizon or Horizon(shape.dim if isinstance(shape, Bid) else shape.periods)
    factor = 1 / _scale(unit)

    def drawn(profile: Floats) -> Floats:
        return factor * ((horizon.steps * profile).cumsum() if cumulative else profile)

    lines: list[tuple[Floats, dict[str, Any]]] = []
    if not isinstance(shape, Bid):
        lines.append((drawn(shape.baseline()), {"label": "Baseline", "color": "0.35", "ls": "--"}))
    if dispatch is not None:
        values = drawn(
            as_profile("dispatch", by_period("dispatch", dispatch, horizon), horizon.periods)
        )
        lines.append((values, {"label": "Dispatch", "color": "C0", "lw": 2}))
    low, high = shape.bounds(cumulative=cumulative)
    return _time_axes(ax, horizon), horizon.edges, factor * low, factor * high, lines


def _scale(unit: str) -> float:
    check_choice("unit", unit, KILOWATTS)
    return KILOWATTS[unit]


def _time_axes(ax: Any, horizon: Horizon) -> Any:
    ax = _axes(ax)
    ax.set(xlabel="Time from the start (h)", xlim=(0, horizon.hours))
    ax.use_sticky_edges = False
    if horizon.start is not None:
        _show_the_clock(ax, horizon.start, horizon.hours)
    return ax


def _show_the_clock(ax: Any, start: datetime, hours: float) -> None:
    """Label an axis in hours from the start with clock times, or with dates if it is long."""
    from matplotlib.ticker import MultipleLocator

    step = next((step for step in TICK_HOURS if hours <= 7 * step), 24 * np.ceil(hours / 168))
    form = "%d %b" if step >= 24 else "%H:%M" if hours <= 24 else "%a %H:%M"

    def shown(elapsed: float, _: object) -> str:
        since = timedelta(minutes=round(60 * elapsed))
        if start.tzinfo is None:
            return f"{start + since:{form}}"
        return f"{(start.astimezone(UTC) + since).astimezone(start.tzinfo):{form}}"

    ax.xaxis.set_major_locator(MultipleLocator(step, -start.hour - start.minute / 60))
    ax.xaxis.set_major_formatter(shown)
    ax.set(xlabel=f"Time, from {start:%d %B %Y}")


def _axes(ax: Any) -> Any:
    if ax is not None:
        if not hasattr(ax, "stairs"):
            raise InputError(f"ax must be Matplotlib axes; got {type(ax).__name__}")
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise PyomoDRError("plots need Matplotlib: pip install matplotlib") from None
    return pyplot.subplots(layout="constrained")[1]
