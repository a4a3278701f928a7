"""PyPSA as a host. It needs an environment of its own, which `.ci/run` makes."""

import doctest
import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import piqp
import pytest

import pyomo_dr as dr

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

DAY = dr.Horizon(8, 3.0, "2025-07-09")
QUIET = {"include_objective_constant": False, "log_to_console": False}


def grid(**gas):
    n = pypsa.Network(snapshots=DAY.index())
    n.snapshot_weightings.loc[:, :] = 3.0
    n.snapshot_weightings["objective"] = 3.0 * 365
    n.add("Carrier", ["AC", "gas", "coal"])
    n.add("Bus", ["north", "south"])
    n.add("Line", "link", bus0="north", bus1="south", x=0.1, r=0.01, s_nom=60)
    n.add(
        "Load", "town", bus="south", p_set=pd.Series(100 * dr.examples.load_shape(DAY), n.snapshots)
    )
    n.add("Generator", "coal", bus="north", carrier="coal", p_nom=200, marginal_cost=20)
    gas = gas or {"p_nom_extendable": True, "capital_cost": 50e3}
    n.add("Generator", "gas", bus="south", carrier="gas", marginal_cost=60, **gas)
    return n


CELLS = {
    "capacity": np.array([12.0, 6, 9]),
    "max_charge": np.array([3.0, 1, 2]),
    "max_discharge": np.array([3.0, 1, 2]),
    "charge_efficiency": np.array([0.9, 0.95, 0.85]),
    "initial": np.array([2.0, 3, 0]),
}


def cells(**more):
    return dr.StorageLoads(DAY, **CELLS, wear_cost=0.004, count=2000, **more)


def by_piqp(m):
    """Return the optimum of a linopy QP. HiGHS's active set method cycles on ours."""
    solver, A, equal = piqp.DenseSolver(), m.A.toarray(), m.sense == "="
    lower, upper = np.where(m.sense == "<", -np.inf, m.b), np.where(m.sense == ">", np.inf, m.b)
    rows = A[equal], m.b[equal], A[~equal], lower[~equal], upper[~equal]
    solver.setup(m.Q.toarray(), m.c, *rows, m.lb, m.ub)
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.info.primal_obj


def by_storage_units(n, fee=None):
    """Add the same stores as PyPSA's own, and return its optimum. With a fee, they grow as one."""
    size = 2 * CELLS["max_charge"]
    n.add(
        "StorageUnit",
        ["a", "b", "c"],
        bus="south",
        max_hours=CELLS["capacity"] / CELLS["max_charge"],
        efficiency_store=CELLS["charge_efficiency"],
        marginal_cost=4,
        p_nom=size * (1 if fee is None else fee[1]),
        state_of_charge_initial=2 * CELLS["initial"] * (1 if fee is None else fee[1]),
    )
    if n.generators.marginal_cost_quadratic.any():
        return by_piqp(n.optimize.create_model(include_objective_constant=False).matrices)
    assert n.optimize(**QUIET, mip_rel_gap=1e-9)[1] == "optimal"
    return n.objective + (0 if fee is None else fee[0] * fee[1])


UNITS = {
    "expansion": {},
    "committable": {"p_nom": 90, "committable": True, "p_min_pu": 0.3, "start_up_cost": 5e4},
    "quadratic": {"p_nom": 90, "marginal_cost_quadratic": 0.5},
}


@pytest.mark.parametrize("unit", UNITS)
def test_the_optimum_is_that_of_pypsas_own_storage_units(columns, unit):
    n = grid(**UNITS[unit])
    solution = dr.solve_pypsa(n, {"south": cells()}, mip_gap=1e-7)
    assert solution.certified and n.objective == pytest.approx(solution.objective)
    assert solution.objective == pytest.approx(by_storage_units(grid(**UNITS[unit])), rel=2e-6)


def test_the_schedules_replay_as_fixed_load_and_the_network_is_filled_in(columns, tmp_path):
    fleets = {
        "south": dr.Fleet([dr.examples.vehicles(DAY, 20, stands_for=500), cells()]),
        "north": dr.examples.coolers(DAY, 5, stands_for=900),
    }
    n, replay = grid(), grid()
    first, solution = (dr.solve_pypsa(n, fleets) for _ in range(2))
    assert solution.objective == pytest.approx(first.objective) and len(n.generators) == 4
    for bus, schedule in solution.schedules.items():
        megawatts = schedule.fleet.counts @ schedule.power / 1000
        assert n.generators_t.p[f"{bus} demand response"].to_numpy() == pytest.approx(megawatts)
        replay.add("Load", bus, bus=bus, p_set=pd.Series(megawatts, replay.snapshots))
    replay.optimize(**QUIET)
    own_costs = 365 * solution.schedules["south"].total_cost
    assert replay.objective + own_costs == pytest.approx(solution.objective)
    assert n.generators.p_nom_opt["gas"] == pytest.approx(replay.generators.p_nom_opt["gas"])
    prices, north = n.buses_t.marginal_price, solution.schedules["north"]
    assert prices["north"].tolist() == pytest.approx([20] * 8)
    bill = (
        prices["south"].to_numpy() @ solution.schedules["south"].delivered * 3e-3 + own_costs / 365
    )
    best = fleets["south"].respond(prices["south"], per="MWh")
    assert bill == pytest.approx(
        prices["south"].to_numpy() @ best.delivered * 3e-3 + best.total_cost, rel=1e-4
    )
    assert n.statistics.energy_balance().sum() == pytest.approx(0, abs=1e-3) and north.met
    assert "demand response" in n.statistics().index.get_level_values(-1)
    n.export_to_netcdf(tmp_path / "n.nc")
    read = pypsa.Network(tmp_path / "n.nc")
    assert read.buses_t.marginal_price.to_numpy() == pytest.approx(prices.to_numpy())
    read.optimize(**QUIET)  # which keeps the fleets' dispatch
    assert read.objective == pytest.approx(replay.objective)


def test_enrolment_and_extra_functionality(columns):
    n, fee = grid(), 7e5
    solution = dr.solve_pypsa(n, {"south": cells()}, {"south": fee})
    share = solution.schedules["south"].enrolled
    around = [by_storage_units(grid(), (fee, share + step)) for step in (0, -0.02, 0.02)]
    assert 0.02 < share < 0.98 and solution.objective == pytest.approx(around[0]) == min(around)

    def at_most_a_hundredth(network, snapshots):
        assert network is n and len(snapshots) == 8
        n.model.add_constraints(n.model["enrolled"] <= 0.01, name="budget")

    capped = dr.solve_pypsa(n, {"south": cells()}, {"south": fee}, at_most_a_hundredth)
    assert capped.schedules["south"].enrolled == pytest.approx(0.01)


def semi_continuous(n, snapshots):
    n.add("Bus", "stray")
    n.model.add_variables(1, 2, name="jump", semi_continuous=True)


@pytest.mark.parametrize("solved_before", [False, True])
def test_a_failure_leaves_the_network_as_it_was(solved_before):
    n = grid(p_nom=45)
    if solved_before:
        dr.solve_pypsa(n, {"south": cells()})
    before = {
        name: n.c[name].static.drop(columns="obj", errors="ignore") for name in n.all_components
    }
    dispatch, objective = n.generators_t.p.copy(), n._objective
    with pytest.raises(dr.InfeasibleError, match="south"):
        dr.solve_pypsa(n, {"south": dr.examples.vehicles(DAY, 5, stands_for=1e5)})
    with pytest.raises(dr.InputError, match="semi-continuous"):
        dr.solve_pypsa(n, {"south": cells()}, extra_functionality=semi_continuous)
    assert all(
        n.c[name].static.drop(columns="obj", errors="ignore").equals(t)
        for name, t in before.items()
    )
    assert n.generators_t.p.equals(dispatch) and n._objective == objective
    assert dr.solve_pypsa(n, {"south": cells()}).certified


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (None, {"fleets": {"east": cells()}}, "unknown bus 'east'"),
        (
            None,
            {"fleets": {"south": dr.examples.vehicles(dr.Horizon(8), 1)}},
            "weighting of stores",
        ),
        (
            None,
            {"fleets": {"south": dr.aggregate(cells())}, "enrolment_cost": {"south": 1}},
            "has a bid, whose baseline",
        ),
        (None, {"enrolment_cost": {"north": 1}}, "'north' has no fleet"),
        (None, {"solver_name": "gurobi"}, "takes no solver_name"),
        (lambda n: n.set_scenarios({"a": 0.5, "b": 0.5}), {}, "scenarios"),
        (lambda n: n.set_investment_periods([2030, 2040]), {}, "investment periods"),
        (
            lambda n: n.snapshot_weightings.__setitem__("objective", np.arange(1.0, 9)),
            {},
            "one ratio",
        ),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(change, arguments, message):
    n = grid()
    if change:
        change(n)
    with pytest.raises(dr.InputError, match=message):
        dr.solve_pypsa(n, **{"fleets": {"south": cells()}} | arguments)


def test_the_case_study(tmp_path):
    main = importlib.import_module("pypsa_network").main
    cheap, dear = (main(["--fee", fee, "--out", str(tmp_path)]) for fee in ("40", "4000"))
    assert cheap.generators.p_nom_opt["gas"] < dear.generators.p_nom_opt["gas"]
    assert (tmp_path / "network.nc").exists()


FIXED = dr.PowerLimitedLoads(DAY, min_power=2e6, max_power=2e6)
ENGINE = {"p_nom_extendable": True, "committable": True, "p_min_pu": 0.05, "capital_cost": 900}


@pytest.mark.parametrize("new_api", [False, True])
@pytest.mark.parametrize(
    ("gas", "options"),
    [
        (ENGINE, {}),  # whose big-M must allow for a fleet of twenty times the loads
        ({"p_nom_extendable": True, "p_nom": 30, "capital_cost": 5e4}, {}),
        ({"p_nom_extendable": True, "p_nom": 30, "capital_cost": 5e4}, {"constant": True}),
        ({}, {"transmission_losses": 2}),
    ],
)
def test_a_fleet_with_no_freedom_gives_what_optimize_gives_for_a_load(gas, options, new_api):
    options = dict(options)
    options["include_objective_constant"] = options.pop("constant", False)
    ours, theirs = grid(**gas), grid(**gas)
    for n in ours, theirs:
        n.add("Generator", "import", bus="south", p_nom_extendable=True, marginal_cost=400)
    theirs.add("Load", "fixed", bus="south", p_set=2000)
    theirs.optimize(**QUIET | options)
    with pypsa.option_context("api.new_components_api", new_api):
        assert dr.solve_pypsa(ours, {"south": FIXED}, **options).certified
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)
    assert ours.objective_constant == theirs.objective_constant
    assert ours.generators.p_nom_opt["gas"] == pytest.approx(theirs.generators.p_nom_opt["gas"])


def test_a_network_that_optimize_refuses_is_refused():
    n = grid()
    crossed = {"phase_shift_min": 5, "phase_shift_max": -5}
    n.add("Transformer", "shifter", bus0="north", bus1="south", x=0.2, s_nom=50, **crossed)
    with pytest.raises(pypsa.consistency.ConsistencyError, match="phase_shift"):
        dr.solve_pypsa(n, {"south": cells()})


def test_prices_and_statistics_include_the_fleet():
    n = grid()
    solution = dr.solve_pypsa(n, {"south": cells()})
    marginal = n.buses_t.marginal_price["south"].to_numpy()
    assert solution.prices("south") == pytest.approx(marginal / 1000)
    assert solution.schedule("south").total_cost > 1
    spent = n.statistics.capex().sum() + n.statistics.opex().sum()
    assert spent == pytest.approx(solution.objective)


def test_a_solved_network_can_be_clustered_and_solved_again():
    def as_two(n):
        return n.cluster.spatial.cluster_by_busmap(pd.Series({"north": "a", "south": "b"}))

    cars, solved = dr.examples.vehicles(DAY, 5, stands_for=900), grid()
    dr.solve_pypsa(solved, {"south": cars})
    again, fresh = (dr.solve_pypsa(as_two(n), {"b": cars}) for n in (solved, grid()))
    assert again.objective == pytest.approx(fresh.objective)


def test_a_solved_fleet_does_nothing_in_snapshots_that_are_added():
    n = grid()
    dr.solve_pypsa(n, {"south": cells()})
    planned = n.generators_t.p["south demand response"].to_numpy()
    n.set_snapshots(dr.Horizon(16, 3.0, "2025-07-09").index())
    n.loads_t.p_set["town"] = 80.0
    n.optimize(**QUIET)
    assert n.generators_t.p["south demand response"].tolist() == pytest.approx([*planned] + [0] * 8)


def test_an_infeasible_network_names_its_own_constraints():
    with pytest.raises(dr.InfeasibleError, match="whatever its fleets do") as caught:
        dr.solve_pypsa(grid(p_nom=1), {"north": cells()})
    assert len(caught.value.conflicts) and not caught.value.fleets


def test_bids_bracket_the_optimum_and_only_inner_ones_are_certified():
    loads = [cells(), dr.examples.vehicles(DAY, 20, stands_for=100)]
    offers = dr.aggregate(loads), loads, dr.virtual_batteries(loads), dr.inner_hull(loads, most=9)
    solutions = [dr.solve_pypsa(grid(), {"south": offer}) for offer in offers]
    outer, best, *inner = (solution.objective for solution in solutions)
    baseline = dr.VertexHull([dr.Fleet(loads).baseline()], DAY)
    assert (
        outer
        < best - 1
        < min(inner)
        <= max(inner)
        < dr.solve_pypsa(grid(), {"south": baseline}).objective
    )
    assert [solution.certified for solution in solutions] == [False, True, True, True]
    for solution in solutions[2:]:
        assert dr.disaggregate(loads, solution.schedules["south"].delivered, tolerance=1e-6).met


def test_the_manuals_stores_and_links_are_the_virtual_batteries():
    page = (Path(__file__).parents[2] / "docs" / "frameworks.md").read_text(encoding="utf-8")
    (code,) = [own for own in re.findall(r"(?s)```py\n(.*?)```", page) if "Store" in own]
    drained = dr.StorageLoads(DAY, **CELLS, retention=0.9, drain=-0.2, count=500)
    fleet = dr.Fleet(
        [cells(), drained, dr.examples.vehicles(DAY, 20, stands_for=100, delay_cost=1e-4)]
    )
    names = {"dr": dr, "fleet": fleet, "network": grid(), "bus": "south"}
    exec(code, names)
    ours = dr.solve_pypsa(grid(), {"south": names["bid"]})
    theirs = names["network"].objective + 365 * names["bid"].fixed_cost
    assert theirs == pytest.approx(ours.objective, rel=1e-7)
    assert names["schedule"].met and names["bid"].drain.any() and names["bid"].charge_cost.any()


def test_the_docstrings_example():
    module = importlib.import_module(dr.solve_pypsa.__module__)
    failed, tried = doctest.testmod(module, globs={"dr": dr}, report=False)
    assert tried and not failed
