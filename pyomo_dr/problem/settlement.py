"""What each load pays and gains by a schedule."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, as_floats, as_profile
from pyomo_dr.bids.forecasts import KILOWATT_HOURS
from pyomo_dr.errors import check_choice
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.labels import in_time_order

if TYPE_CHECKING:
    import pandas as pd


def settlement(
    fleet: Fleet,
    power: Floats,
    cost: Floats,
    prices: ArrayLike,
    per: str,
    reserves: Mapping[str, tuple[ArrayLike, Floats]],
) -> pd.DataFrame:
    """Carry out `Schedule.settle`, for each load's `power` in kW and `cost` in $.

    `reserves` has a price and the loads' kW of reserve, by the name of the price's argument.
    """
    import pandas as pd

    of_a_kilowatt = price_of_a_kilowatt("prices", prices, per, fleet)
    baselines = fleet.baselines()
    table = pd.DataFrame(
        {
            "baseline_bill": baselines @ of_a_kilowatt,
            "bill": power @ of_a_kilowatt,
            "baseline_cost": fleet.baseline_costs(),
            "cost": cost,
        },
        pd.Index(fleet.ids, name="load", tupleize_cols=False),
    )
    if (fleet.counts != 1).any():
        table.insert(0, "count", fleet.counts)
    pay = sum(
        shares @ price_of_a_kilowatt(name, price, per, fleet)
        for name, (price, shares) in reserves.items()
    )
    if reserves:
        table["reserve_pay"] = pay
    table["gain"] = (table.baseline_bill - table.bill) + (table.baseline_cost - table.cost) + pay
    return table


def price_of_a_kilowatt(name: str, prices: ArrayLike, per: str, fleet: Fleet) -> Floats:
    """Return the $ for a kW through each period, from a number or one price a period."""
    check_choice("per", per, KILOWATT_HOURS)
    given = as_floats(name, in_time_order(name, prices, fleet.horizon))
    by_period = as_profile(name, given if given.ndim else [given] * fleet.periods, fleet.periods)
    return by_period * fleet.time.steps / KILOWATT_HOURS[per]
