"""What each load pays and gains by a schedule."""

from __future__ import annotations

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
    fleet: Fleet, power: Floats, cost: Floats, prices: ArrayLike, per: str
) -> pd.DataFrame:
    """Carry out `Schedule.settle`, for each load's kW and its own cost."""
    import pandas as pd

    check_choice("per", per, KILOWATT_HOURS)
    given = as_floats("prices", in_time_order("prices", prices, fleet.horizon))
    by_period = as_profile(
        "prices", given if given.ndim else [given] * fleet.periods, fleet.periods
    )
    of_a_kilowatt = by_period * fleet.time.steps / KILOWATT_HOURS[per]
    alone = fleet.baselines()
    table = pd.DataFrame(
        {
            "baseline_bill": alone @ of_a_kilowatt,
            "bill": power @ of_a_kilowatt,
            "baseline_cost": fleet.baseline_costs(),
            "cost": cost,
        },
        pd.Index(fleet.ids, name="load", tupleize_cols=False),
    )
    table["gain"] = (table.baseline_bill - table.bill) + (table.baseline_cost - table.cost)
    return table
