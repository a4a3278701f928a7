"""Optimising a PyPSA network so that its fleets can deliver the dispatch."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from pyomo_dr.arrays import as_mapping, as_positive
from pyomo_dr.errors import InfeasibleError, InputError, PyomoDRWarning, listing
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.hosts.claims import conclude
from pyomo_dr.hosts.conflicts import explained
from pyomo_dr.hosts.costs import TrueCost, settle_total_cost, with_true_costs
from pyomo_dr.hosts.pypsa import network as tables
from pyomo_dr.hosts.pypsa.matrices import LinopyModel, LinopyTerms
from pyomo_dr.hosts.pypsa.network import KILOWATTS
from pyomo_dr.limits import AUDIT
from pyomo_dr.modeling.enrolment import baseline_profile
from pyomo_dr.problem.problem import Enrolment, FleetColumns, Problem
from pyomo_dr.problem.reasons import GAP
from pyomo_dr.problem.result import Result
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.solution import Solution
from pyomo_dr.steps.pipeline import pipeline

COSTS, SHARES = "fleet_cost", "enrolled"  # the names of our variables in `network.model`
SOLVE_OPTIONS: dict[str, Any] = {
    **dict.fromkeys(("solver", "gap", "max_rounds", "time_limit", "options")),
    **{"mip_gap": 1e-4, "max_commitments": 10, "log": False},
}
MODEL_OPTIONS = (
    "transmission_losses",
    "linearized_unit_commitment",
    "committable_big_m",
    "include_objective_constant",
    "model_kwargs",
)


def solve_pypsa(
    network: Any,
    fleets: Mapping[str, Any],
    enrolment_cost: Mapping[str, float] | None = None,
    extra_functionality: Callable[[Any, Any], None] | None = None,
    **options: Any,
) -> Solution:
    """Optimise a PyPSA network with some fleets, and fill it in as its own `optimize` does.

    A period's length is the snapshots' weighting of stores. After an error, the network is as it
    was.

    Parameters
    ----------
    network : pypsa.Network
        A network with one scenario and one investment period.
    fleets : dict
        Loads or a bid, by the name of a bus. Each becomes the generator "<bus> demand response",
        with `sign=-1`.
    enrolment_cost : dict, optional
        By bus, the $ for enrolling all of its fleet. That makes the enrolled share a variable.
    extra_functionality : function, optional
        As in PyPSA. It finds the variables "enrolled" and "fleet_cost" in `network.model`, by bus.
    **options
        The arguments of `solve`; and PyPSA's `transmission_losses`, `linearized_unit_commitment`,
        `committable_big_m`, `include_objective_constant` and `model_kwargs`.

    Returns
    -------
    Solution
        Its schedules and prices go by the name of the bus.

    Raises
    ------
    InputError
        If a bus is unknown, a horizon does not fit the snapshots, or the network is of a form that
        cannot be taken.
    InfeasibleError
        If there is no deliverable dispatch.

    Examples
    --------
    >>> import pypsa
    >>> network = pypsa.Network(snapshots=range(2))
    >>> _ = network.add("Bus", "town")
    >>> _ = network.add("Generator", "grid", bus="town", p_nom=1, marginal_cost=[300, 100])
    >>> car = dr.DeferrableLoads(dr.Horizon(2), energy=6, max_power=4)
    >>> solution = dr.solve_pypsa(network, {"town": car}, include_objective_constant=False)
    >>> solution.schedule("town").power
    array([[2., 4.]])
    """
    tables.check_network(network)
    if unknown := [name for name in options if name not in (*SOLVE_OPTIONS, *MODEL_OPTIONS)]:
        raise InputError(f"solve_pypsa takes no {listing(unknown)}")
    if not (extra_functionality is None or callable(extra_functionality)):
        raise InputError(f"extra_functionality must be a function; got {extra_functionality!r:.40}")
    by_bus = tables.fleets_by_bus(network, fleets)
    fees = _fees(enrolment_cost, by_bus, [b for b in by_bus if isinstance(fleets[b], Bid)])
    of_model = {name: options.pop(name) for name in MODEL_OPTIONS if name in options}
    settings = Settings.checked(**SOLVE_OPTIONS | options)
    with tables.restored_on_failure(network):
        tables.add_generators(network, list(by_bus))
        tables.build_model(network, by_bus, of_model)
        weights = {
            bus: tables.cost_weight(network, bus) for bus, fleet in by_bus.items() if fleet.priced
        }
        _add_variables(network.model, COSTS, weights, -np.inf, np.inf)
        _add_variables(network.model, SHARES, fees, 0.0, 1.0)
        if extra_functionality is not None:
            extra_functionality(network, network.snapshots)
        model = LinopyModel(network.model)
        problem = model.problem(
            [_columns(network.model, model, *item, fees) for item in by_bus.items()]
        )
        result = _solved(model, problem, settings)
        solution, messages = conclude(
            problem,
            result,
            settings,
            names=list(by_bus),
            faults=chain(model.broken_rows(problem, result), _undelivered(problem, result)),
            duals={},
            deliverable=all(fleet.deliverable for fleet in by_bus.values()),
        )
        model.assign(result, solution.reason == GAP)
        network.optimize.assign_solution()
        network.optimize.assign_duals()
        network.optimize.post_processing()
        for block in problem.fleets:
            bus, schedule = block.name, result.schedules[block.name]
            cost, fee = weights.get(bus, 0.0) * schedule.total_cost, fees.get(bus, 0.0)
            megawatts = result.answer.values[block.power]
            tables.hold_generator(network, bus, megawatts, cost, fee * schedule.enrolled)
    for message in messages:
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    weightings = network.snapshot_weightings
    return replace(solution, repeats=(weightings["objective"] / weightings["stores"]).to_numpy())


def _solved(model: LinopyModel, problem: Problem, settings: Settings) -> Result:
    """Return the problem's result, in which each fleet's cost is its loads'."""
    try:
        result = pipeline()(problem, settings)
    except InfeasibleError as error:
        raise explained(error, problem, LinopyTerms(model, problem), settings) from None
    costs = {}
    for block in problem.fleets:
        if block.cost is not None:
            schedule = result.schedules[block.name]
            settle_total_cost(schedule, result.directions[block.name], result.dual_gap)
            costs[f"{COSTS}[{block.name}]"] = (
                block.cost,
                TrueCost.of(block.fleet, schedule.total_cost),
            )
    dispatch = np.array([j for block in problem.fleets for j in block.power], dtype=np.int64)
    return with_true_costs(problem, result, costs, dispatch, settings)


def _fees(given: Any, fleets: Mapping[str, Fleet], bids: list[str]) -> dict[str, float]:
    fees = as_mapping("enrolment_cost", given)
    for bus in fees:
        if bus not in fleets:
            raise InputError(f"enrolment_cost: bus {bus!r} has no fleet")
        if bus in bids or fleets[bus].uncertain:
            what = "a bid" if bus in bids else "a FirmFleet"
            raise InputError(f"enrolment_cost: bus {bus!r} has {what}, whose baseline is not known")
    return {
        bus: as_positive(f"enrolment_cost[{bus!r}]", fee, or_zero=True) for bus, fee in fees.items()
    }


def _add_variables(
    model: Any, name: str, costs: Mapping[str, float], least: float, most: float
) -> None:
    """Add a variable for each of some buses, at its cost in the objective."""
    import pandas as pd

    if costs:
        factors = pd.Series(costs, dtype=float).rename_axis("bus")
        variables = model.add_variables(least, most, coords=[factors.index], name=name)
        model.add_objective(
            model.objective.expression + (variables * factors).sum(), overwrite=True
        )


def _columns(
    model: Any, matrices: LinopyModel, bus: str, fleet: Fleet, fees: Mapping[str, float]
) -> FleetColumns:
    def column(name: str) -> int:
        return int(matrices.columns(model[name].labels.sel(bus=bus).item()))

    power = matrices.columns(model["Generator-p"].labels.sel(name=tables.generator_of(bus)).values)
    cost, enrolment = column(COSTS) if fleet.priced else None, None
    if bus in fees:
        enrolment = Enrolment(column(SHARES), baseline_profile(fleet, Coordinates(fleet.periods)))
    return FleetColumns(bus, fleet, power, KILOWATTS, cost, enrolment=enrolment)


def _undelivered(problem: Problem, result: Result) -> Iterator[str]:
    for block in problem.fleets:
        schedule, size = result.schedules[block.name], block.oracle.size
        miss = np.abs(result.answer.values[block.power] * KILOWATTS - schedule.delivered)
        if not miss.max() <= AUDIT * size:
            t = miss.argmax()
            yield f"bus {block.name!r} is {miss[t]:.3g} kW off its loads' sum in period {t}"
        yield from schedule.too_few_served()
