"""Reading a log of charging sessions as cars that come and go."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_dr.arrays import as_floats
from pyomo_dr.errors import InputError
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.io.tables.columns import Field
from pyomo_dr.io.tables.log import READING, Log
from pyomo_dr.io.tables.table import naming
from pyomo_dr.labels import as_seen
from pyomo_dr.loads.kinds.storage import StorageLoads

VEHICLE = Field("vehicleid car carid vin fahrzeug vehicule userid user driverid", required=True)


def read_vehicles(
    source: Any, horizon: Horizon, *, capacity: Any, max_power: float | None = None, **options: Any
) -> StorageLoads:
    """Read a log that names the vehicle or user of each session, as one store a vehicle.

    A session's energy is taken for what the car used on its way there, so a car may put off
    charging until a later stay. It is full at the start and at the end, but for the part of a
    session that lies outside the horizon.

    Parameters
    ----------
    source : str, Path or DataFrame
        A log that `read_sessions` can read, with a column for the vehicle.
    horizon : Horizon
        The periods. One without a `start` begins at the log's first midnight.
    capacity : float or array of shape (vehicles,)
        The size of the cars' batteries, in kWh.
    max_power : float, optional
        The kW of the sessions that have no power of their own in the log.
    **options
        The arguments of `read_sessions` that settle how a file is read, where `columns` can also
        name the "vehicle"; and those of `StorageLoads`, such as `max_discharge`.

    Returns
    -------
    StorageLoads
        One load for each vehicle. Their `report` accounts for every row.

    Raises
    ------
    InputError
        If the source cannot be read, or a car's stays overlap or its trips do not fit its battery.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame(
    ...     [["van", "2024-07-09 08:00", "2024-07-09 12:00", 9]],
    ...     columns=["vehicle", "arrival", "departure", "energy (kWh)"],
    ... )
    >>> dr.read_vehicles(log, dr.Horizon(24), capacity=60, max_power=7).ids
    ('van',)
    """
    check_horizon("read_vehicles", horizon)
    reading = {name: options.pop(name, None) for name in READING}
    with naming(source):
        log = Log(source, horizon, max_power, {"vehicle": VEHICLE}, **reading)
        nameless = np.array([cell is None for cell in log.table.cells["vehicle"]], dtype=bool)
        log.table.reject_all(nameless, "vehicle is missing")
        rows, _, arrival, departure, report = log.inside(pool_days=False)
        efficiency = as_floats("charge_efficiency", options.get("charge_efficiency", 1.0))
        if efficiency.ndim:
            raise InputError("charge_efficiency must be one number, by which the log is converted")
        energy, hours = efficiency * log.energy[rows], np.maximum(departure - arrival, 1e-9)
        before = energy * np.maximum(-arrival, 0.0) / hours
        after = energy * np.maximum(departure - horizon.hours, 0.0) / hours
        vehicles = log.table.names("vehicle", rows)
        stays = {"vehicle": vehicles, "arrival": arrival, "departure": departure}
        stays |= {"trip": energy - before, "max_charge": log.power[rows]}
        owed = dict.fromkeys(map(as_seen, vehicles), 0.0)
        for vehicle, later in zip(vehicles, after.tolist(), strict=True):
            owed[as_seen(vehicle)] += later
        cars = StorageLoads.from_stays(
            horizon, stays, capacity=capacity, left_to_charge=list(owed.values()), **options
        )
    cars.report = report
    return cars
