"""Saying in a grid planner's words why a grid's model is infeasible."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pyomo.core.base.block import BlockData

from pyomo_dr.errors import listing
from pyomo_dr.modeling.explanation import Explanation
from pyomo_dr.opf import network as mp
from pyomo_dr.opf.islands import islands

Miss = tuple[Any, float]  # a constraint or variable, and by how much it must go above its limit

# Ratings, ramps and reserve needs give first, and a balance only if none of those would help. The
# laws of the grid and the generators' sizes never give.
LAWS: tuple[str, ...] = ("flow_law", "cost_line", "angle", "shed", "reserve_shortfall")
LAWS += ("loss", "loss_law", "voltage_law", "current_law", "reactive_balance", "source_voltage")
SIZES = ("generation", "headroom", "reserve", "reserve_ramp")
PRICES = {"balance": 1000.0, **dict.fromkeys((*LAWS, *SIZES), math.inf)}
OF_NETWORKS = (
    "outage_limit",
    "call_limit",
    "squared_current",
    "squared_voltage",
    "lossless_voltage",
)
SHED, RELAX = "shed_cost= lets load be shed", "relax_pmin= lets units go to 0"
FALL_SHORT = "reserve_shortfall_cost= lets reserve fall short"


def describe(model: BlockData, misses: list[Miss]) -> str:
    """Say which limits must give, where and when, and which arguments would let them."""
    by_kind: dict[str, list[Miss]] = defaultdict(list)
    for miss in misses:
        by_kind[miss[0].parent_component().getname(True, relative_to=model)].append(miss)
    balances = by_kind.pop("balance", [])
    texts = [listing(_imbalances(model, balances), 3)] if balances else []
    for kind, of_kind in by_kind.items():
        texts.append(listing((_in_words(model, kind, *miss) for miss in of_kind), 3))
    remedies = {SHED if amount < 0 else RELAX: None for _, amount in balances}
    remedies |= (
        {SHED: None} if by_kind.keys() & {"flow", *OF_NETWORKS} and not len(model.shed) else {}
    )
    remedies |= {FALL_SHORT: None} if "reserve_need" in by_kind else {}
    return "; ".join([*texts, *remedies])


def _in_words(model: BlockData, kind: str, part: Any, amount: float) -> str:
    """Say that one constraint or bound, of the component with this name, must give."""
    if kind in OF_NETWORKS:
        return _of_the_network(model, kind, part, amount)
    if kind not in ("flow", "angle_limit", "dc_flow", "ramp_limit", "reserve_need"):
        return f"{part.name} is off by {abs(amount):.4g}"
    (which, period), size = part.index(), f"{abs(amount):.6g}"
    if kind == "reserve_need":
        verdict = f"falls short by {size} MW" if amount < 0 else f"is exceeded by {size} MW"
        return f"in period {period} the need reserve_{which} {verdict}"
    if kind == "ramp_limit":
        way = "up" if amount > 0 else "down"
        return f"in period {period} generator {which} must ramp {way} {size} MW beyond its limit"
    if kind == "dc_flow":
        row = model.grid.dcline[which - 1]
        line = f"dcline {which} (bus {row[mp.F_BUS]:.0f} to {row[mp.T_BUS]:.0f})"
    else:
        line = model.grid.describe_branch(which)
    if kind == "angle_limit":
        return f"in period {period} the angle across {line} must be {size} degrees past its limit"
    return f"in period {period} {line} must carry {size} MW past its limit"


def _of_the_network(model: BlockData, kind: str, part: Any, amount: float) -> str:
    """Say that a limit after an outage or a call on reserve, or one of a feeder, must give."""
    if kind in ("outage_limit", "call_limit"):
        branch, case, period, _ = part.index()
        line = f"{model.grid.describe_branch(branch)} must carry {amount:.6g} MW past its limit"
        if kind == "call_limit":
            return f"in period {period}, with the {case} reserve called, {line}"
        return f"in period {period}, after the loss of {model.grid.describe_branch(case)}, {line}"
    which, period = part.index()
    if kind == "squared_current":
        loading = f"{100 * (1 + amount / part.ub) ** 0.5:.1f} % of its rating"
        return f"in period {period} {model.grid.describe_branch(which)} must carry {loading}"
    least, most = model.squared_voltage[which, period].bounds
    level = max((least if amount < 0 else most) + amount, 0.0) ** 0.5
    return (
        f"in period {period} bus {which} must {'fall' if amount < 0 else 'rise'} to {level:.4f} pu"
    )


def _imbalances(model: BlockData, misses: list[Miss]) -> Iterator[str]:
    """Yield where and when power is lacking or left over, for each island and period."""
    parts = islands(model.grid)
    island_of = {bus: number for number, island in enumerate(parts) for bus in island}
    gathered: dict[tuple[int, int, bool], dict[int, float]] = defaultdict(dict)
    for row, megawatts in misses:
        bus, period = row.index()
        gathered[period, island_of[bus], megawatts < 0][bus] = abs(megawatts)
    for (period, island, lacks), by_bus in sorted(gathered.items()):
        place = f"the island of bus {listing(parts[island])}" if len(parts) > 1 else "the grid"
        amount = f"{sum(by_bus.values()):.6g} MW"
        verdict = f"lacks {amount}" if lacks else f"has {amount} too much"
        yield f"in period {period} {place} {verdict} (for one, at bus {listing(by_bus, 3)})"


EXPLANATION = Explanation(PRICES, describe)
