"""From a table of stays and trips to the arguments of storage."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, as_finite, as_list, as_mapping, check_entries
from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.labels import as_seen, by_load
from pyomo_dr.loads.arguments import shape_arguments
from pyomo_dr.loads.parameters import NONNEGATIVE, Parameter

NAME = "StorageLoads.from_stays"


def from_stays(
    kind: Any, horizon: Horizon, stays: Any, left_to_charge: Any, given: dict[str, Any]
) -> Any:
    """Carry out `StorageLoads.from_stays`. `kind` is that class, and `given` its arguments."""
    arguments, overlapping = _trip_arguments(horizon, stays, given)
    left = _by_vehicle(horizon, {"left_to_charge": left_to_charge}, arguments["ids"])[
        "left_to_charge"
    ]
    cars, rule = kind(horizon, **arguments), arguments.get("on_infeasible")
    if overlapping:
        cause = f"load {overlapping[0]!r}: its stays overlap"
        if rule == "drop":
            cars._drop(cars._positions(overlapping), cause)
        cars._warn(overlapping, cause, rule)
    if "final" in arguments or cars.cyclic:
        return cars
    places = {name: i for i, name in enumerate(arguments["ids"])}
    wanted = (cars.capacity - left[[places[name] for name in cars.ids]]).clip(0.0)
    cars._set(final=np.minimum(wanted, cars.final_max))
    cars._prepare()
    cars._settle("clip")  # which lowers `final` to what each can reach
    driven = np.broadcast_to(cars.drain * horizon.steps, (len(cars), horizon.periods))
    yet_to_drive = (driven.sum(axis=1, keepdims=True) - driven.cumsum(axis=1)).clip(0.0)
    target = np.minimum(cars.capacity[:, None], wanted[:, None] + yet_to_drive)
    return cars._with(cars._dynamics.with_main(target=target))


def _trip_arguments(
    horizon: Horizon, stays: Any, arguments: dict[str, Any]
) -> tuple[dict[str, Any], list[Any]]:
    """Return the constructor's arguments, and the vehicles whose overlapping stays were trimmed."""
    check_horizon(NAME, horizon)
    if not hasattr(stays, "columns"):
        stays = by_load(NAME, as_mapping(f"{NAME}: stays", stays), None)
    if missing := [
        name for name in ("vehicle", "arrival", "departure", "trip") if name not in stays
    ]:
        raise InputError(f"{NAME}: the stays lack the column {listing(missing)}")
    if "capacity" not in arguments or not ("max_charge" in arguments or "max_charge" in stays):
        raise InputError(f"{NAME} needs capacity=, and max_charge as an argument or a column")
    rows = _rows_by_vehicle(as_list(f"{NAME}: vehicle", np.asarray(stays["vehicle"], dtype=object)))
    check_entries(f"{NAME}: {len(rows):,} vehicles", len(rows) * horizon.periods)
    arrival, departure, trip = (_column(stays, name) for name in ("arrival", "departure", "trip"))
    given = {"max_charge": 0.0, "max_discharge": 0.0, "initial": arguments["capacity"]} | arguments
    per_vehicle = {name: given[name] for name in ("max_charge", "max_discharge", "initial")}
    by_vehicle = _by_vehicle(horizon, per_vehicle, list(rows))

    shape = len(rows), horizon.periods
    made = {name: np.zeros(shape) for name in ("max_charge", "max_discharge", "drain")}
    powers = {
        name: _column(stays, name) for name in ("max_charge", "max_discharge") if name in stays
    }
    initial, trimmed = by_vehicle["initial"].copy(), []
    for i, (vehicle, rows_for_a_bid) in enumerate(rows.items()):
        left = -np.inf  # when the car last departed
        for row in sorted(rows_for_a_bid, key=arrival.__getitem__):
            place = f"{NAME}: load {vehicle!r}: the stay in row {row}"
            if trip[row] < 0 or departure[row] < arrival[row]:
                raise InputError(f"{place} has a negative trip, or ends before it begins")
            if arrival[row] < left - 1e-9:
                if arguments.get("on_infeasible", "raise") == "raise":
                    raise InputError(
                        f"{place} begins at {arrival[row]:g} h, before the one before it ends at "
                        f"{left:g} h. Pass on_infeasible='clip' to have it begin then, or 'drop'"
                    )
                trimmed.append(vehicle)
            came = max(arrival[row], left)
            start, end = horizon.in_periods(np.array([came, max(came, departure[row])]))
            periods = np.arange(int(start), int(np.ceil(end)))
            covered = np.minimum(end, periods + 1) - np.maximum(start, periods)
            for name in ("max_charge", "max_discharge"):
                made[name][i, periods] += covered * (
                    powers[name][row] if name in powers else by_vehicle[name][i]
                )
            if came <= 0:
                initial[i] -= trip[row]
            elif left < horizon.hours:
                _drive(horizon, made["drain"][i], left, came, trip[row])
            left = max(left, departure[row])
    # A trip before the start that empties the battery is as infeasible as any other.
    made["drain"][:, 0] += np.maximum(-initial, 0.0) / horizon.steps[0]
    if "initial" in arguments or not arguments.get("cyclic"):
        made["initial"] = initial.clip(0.0)
    return arguments | made | {"ids": list(rows)}, list(dict.fromkeys(trimmed))


def _by_vehicle(horizon: Horizon, values: dict[str, Any], ids: list[Any]) -> dict[str, Floats]:
    """Check some arguments that must not be negative, and return each as one value a vehicle."""
    given = {Parameter(name, "", NONNEGATIVE, ""): value for name, value in values.items()}
    return shape_arguments(NAME, "load", horizon, given, ids)[0]


def _rows_by_vehicle(vehicles: list[Any]) -> dict[Any, list[int]]:
    """Return each vehicle's rows. Ids that look the same are one vehicle, under the first."""
    rows, merged = defaultdict(list), set()
    spellings: dict[Any, Any] = {}
    for row, vehicle in enumerate(vehicles):
        if vehicle is None or not isinstance(vehicle, Hashable) or str(vehicle) in ("nan", "<NA>"):
            raise InputError(f"{NAME}: the stay in row {row} has no vehicle; got {vehicle!r:.40}")
        first = spellings.setdefault(as_seen(vehicle), vehicle)
        rows[first].append(row)
        if first != vehicle:
            merged.add(f"{vehicle!r} is {first!r}")
    if merged:
        message = f"{NAME}: ids that differ only by spaces or invisible marks are one vehicle"
        warnings.warn(f"{message}: {listing(sorted(merged))}", PyomoDRWarning, stacklevel=5)
    alike = defaultdict(list)
    for vehicle in rows:
        alike[str(as_seen(vehicle)).casefold().strip(".,;")].append(repr(vehicle))
    if twins := [" and ".join(names) for names in alike.values() if len(names) > 1]:
        message = f"{NAME}: these are taken for different vehicles: {listing(twins)}"
        warnings.warn(message, PyomoDRWarning, stacklevel=5)
    return rows


def _column(stays: Any, name: str) -> Floats:
    values = as_finite(f"{NAME}: {name}", stays[name])
    if values.shape != (len(stays["vehicle"]),):
        raise InputError(
            f"{NAME}: {name} needs one value for each of the {len(stays['vehicle'])} stays"
        )
    return values


def _drive(horizon: Horizon, drain: Floats, left: float, came: float, energy: float) -> None:
    """Add a trip to a car's drain, in the periods that it is wholly away, or else on arrival.

    Of a trip that ends after the horizon, only the share inside counts.
    """
    left = max(left, 0.0)
    energy *= (min(came, horizon.hours) - left) / (came - left) if came > horizon.hours else 1.0
    start, end = horizon.in_periods(np.array([left, came]))
    away = np.arange(int(np.ceil(start)), int(end))
    away = away if len(away) else np.array([min(int(end), horizon.periods - 1)])
    drain[away] += energy / horizon.steps[away].sum()
