"""A chain's equations, and those of its reserve, with variables only inside each load's stay."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Cells, Linear
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.packed import BOUNDED, FINAL, FINAL_MAX, FIXED_COST, INITIAL


class ChainFormulation(NamedTuple):
    """A chain's expressions in an LP, with one entry for each of `cells`.

    `u` is the kW taken, `v` the kW given back and `state` the state at the cell's end, if it has
    variables. `cost` is each load's $. The variables behind `u` and `v` count in `unit` kW.
    """

    cells: Cells
    unit: Floats
    u: Linear
    v: Linear
    state: Linear | None
    cost: Linear


def chain_equations(chain: Chain, equations: Equations, units: Floats) -> ChainFormulation:
    """Add a chain's variables and rows to some equations. Load `i` counts in `units[i]` kW.

    The state gets no variables where only its last value can bind.
    """
    arrays, cells = chain.arrays, Cells((len(chain), chain.periods), *chain.cells())
    unit, share = cells.of(units), chain.presence()
    gain_in, gain_out = cells.of(arrays.gain_in), cells.of(arrays.gain_out)
    cost_in, cost_out = chain.cell_costs()
    low, high, out = (
        cells.of(arrays.low),
        share * cells.of(arrays.high),
        share * cells.of(arrays.out),
    )
    one_input = (gain_in == gain_out) & (cost_in == -cost_out)  # then `u` alone serves both ways
    low = np.where(one_input, low - out, low)
    u = equations.variables("u", cells, low / unit, high / unit) * unit
    v = equations.variables("v", cells, 0.0, out / unit, ~one_input & (out > 0)) * unit
    state, cost = None, u * cost_in + v * cost_out
    if arrays.scalars[:, BOUNDED].any():
        state = _add_states(chain, equations, cells, u * gain_in - v * gain_out, unit * gain_in)
    if chain.band is not None and state is not None:
        price, size = cells.of(chain.band.cost), unit * gain_in
        least = np.where(price > 0, cells.of(chain.band.low) / size, -np.inf)
        most = np.where(price > 0, cells.of(chain.band.high) / size, np.inf)
        outside = equations.outside("band", cells, least, state * (1 / size), most)
        cost = cost + outside * (price * size)
    return ChainFormulation(
        cells, unit, u, v, state, cells.total(cost) + arrays.scalars[:, FIXED_COST]
    )


def _add_states(
    chain: Chain, equations: Equations, cells: Cells, inflow: Linear, size: Floats
) -> Linear | None:
    """Add the rows that keep the states within their limits, and return the states.

    `inflow` is what each cell adds to the state, and `size` the unit of its variable. If one row a
    load is enough, there are no such variables, and the result is None.
    """
    arrays, initial = chain.arrays, chain.arrays.scalars[:, INITIAL]
    floor = np.maximum(cells.of(arrays.floor), cells.at_end(arrays.scalars[:, FINAL], -np.inf))
    ceiling = np.minimum(
        cells.of(arrays.ceiling), cells.at_end(arrays.scalars[:, FINAL_MAX], np.inf)
    )
    floor, ceiling = floor / size, np.maximum(floor, ceiling) / size
    if chain.only_fills() and not chain.has_worth:
        last, filled = cells.last, inflow + cells.first * cells.of(initial)
        end = filled.moved(np.cumsum(cells.first) - 1, int(last.sum())) * (1 / size[last])
        equations.rows("end", cells.where(last), floor[last], end, ceiling[last])
        return None
    state = equations.variables("state", cells, floor, ceiling) * size
    reached = cells.before(state, initial) * cells.of(arrays.decay) + inflow
    equations.rows("balance", cells, 0.0, (state - reached) * (1 / size), 0.0)
    return state


def reserve_equations(
    chain: Chain, equations: Equations, formulation: ChainFormulation, starts: Ints
) -> list[Linear]:
    """Add the rows of a chain's reserve, and return each cell's up and down reserve in kW.

    A call that is on in period `t` began in `starts[t]` at the earliest. A called load departs from
    its planned state. That departure, summed over the longest call that ends in a period, must
    leave it in a state from which it can recover.
    """
    (cells, unit, u, v, state, _), reach = formulation, chain.reach()
    gain, loss = (
        cells.of(chain.arrays.gain_in),
        cells.of(chain.arrays.gain_out - chain.arrays.gain_in),
    )
    # For calls of one period, these are the very equations that the sweep solves. It cannot keep a
    # share from going below 0, which only a load that charges and discharges at once has use for.
    least = np.where((loss > 0) & (starts == np.arange(len(starts))).all(), -np.inf, 0.0)
    up = equations.variables("up_reserve", cells, 0.0, np.inf) * unit
    down = equations.variables("down_reserve", cells, least, np.inf, reach.holds_down) * unit
    equations.rows("least_power", cells, reach.least / unit, (u - v - up) * (1 / unit), np.inf)
    most = np.where(reach.holds_down, reach.most / unit, np.inf)
    equations.rows("most_power", cells, -np.inf, (u - v + down) * (1 / unit), most)
    if state is None:
        return [up, down]

    # Taking less costs the state more once the load discharges, by the losses.
    size, lossy = unit * gain, np.where(loss > 0, 0.0, -np.inf)
    beyond = equations.variables("beyond", cells, least, np.inf, loss > 0) * unit
    equations.rows("beyond_charge", cells, lossy, (beyond + u - up) * (1 / unit), np.inf)
    undone = np.where(least < 0, 0.0, -np.inf)
    equations.rows("beyond_waste", cells, undone, (beyond + v) * (1 / unit), np.inf)
    fall = _over_the_call(chain, cells, up * gain + beyond * loss, starts)
    equations.rows(
        "recovers_from_up", cells, reach.floor / size, (state - fall) * (1 / size), np.inf
    )
    # Taking more is counted at the gain of charging throughout, which never relies on waste.
    rise = _over_the_call(chain, cells, down * gain + v * (loss * reach.holds_down), starts)
    equations.rows(
        "recovers_from_down", cells, -np.inf, (state + rise) * (1 / size), reach.ceiling / size
    )
    return [up, down]


def _over_the_call(chain: Chain, cells: Cells, change: Linear, starts: Ints) -> Linear:
    """Return what is left at each cell's end of the changes of state since `starts`."""
    total, decay, none = change, cells.of(chain.arrays.decay), np.zeros(len(chain))
    lengths = cells.periods - starts[cells.periods]
    for back in range(1, lengths.max(initial=0) + 1):
        change = cells.before(change, none) * decay
        total = total + change * (lengths >= back)
    return total
