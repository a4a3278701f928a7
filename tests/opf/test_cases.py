"""What a case means, whether it comes as a file or as a dict, and after the model is edited."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pypower.api import case9, ppoption, rundcopf
from scipy.io import savemat

import pyomo_dr as dr
from tests.models import HIGHS

HOUR = dr.Horizon(1)


def two_buses(rating=40, **extra):
    """Cheap power at bus 1, and 200 MW of load beside dear power at bus 2."""
    return {
        "baseMVA": 100,
        "bus": [[1, 3, 0, 0, 0], [2, 1, 200, 0, 0]],
        "gen": [[bus, 0, 0, 0, 0, 1, 100, 1, 300, 0] for bus in (1, 2)],
        "branch": [[1, 2, 0, 0.2, 0, rating, 0, 0, 0, 0, 1]],
        "gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 30, 0]],
    } | extra


def cost(case):
    return dr.solve(dr.build_dcopf(case, HOUR)).objective


def test_raising_a_rating_in_the_model_meets_no_hidden_bound():
    model = dr.build_dcopf(two_buses(), HOUR)
    model.flow[1, 0].setub(250)
    assert dr.solve(model).objective == pytest.approx(2000)
    pyo.assert_optimal_termination(pyo.SolverFactory(HIGHS).solve(model))
    assert pyo.value(model.cost) == pytest.approx(2000)


def test_a_dc_line_that_runs_backwards_is_limited_at_its_to_end():
    line = [2, 1, 1, 0, 0, 0, 0, 1, 1, -50, 50, 0, 0, 0, 0, 2, 0.04]
    arrives = (50 - 2) / 0.96  # MATPOWER's PT = PF - (LOSS0 + LOSS1 * PF), with PT >= PMIN
    assert cost(two_buses(dcline=[line])) == pytest.approx(10 * 90 + 30 * (160 - arrives))


def test_every_reference_bus_keeps_its_angle():
    case = case9()
    case["bus"][2, [1, 8]] = 3, 2.0
    expected = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert expected["success"] and expected["f"] > cost(case9()) + 1
    assert cost(case) == pytest.approx(expected["f"], rel=1e-6)


@pytest.mark.parametrize("name", ["A", "reserves", "switch", "storage"])
def test_a_dict_warns_of_what_is_not_modelled_unless_it_is_empty(name):
    with pytest.warns(dr.PyomoDRWarning, match=f"does not model the case's extension {name}"):
        dr.Network.from_case(two_buses(**{name: np.ones((1, 4))}))
    assert cost(two_buses(**{name: np.ones((0, 4))})) == pytest.approx(5200)


@pytest.mark.parametrize("wrap", [lambda case: {"mpc": case}, lambda case: {"own": case}, dict])
def test_a_mat_file(wrap, tmp_path):
    names = np.array([["hydro"], ["gas"]], dtype=object)
    savemat(tmp_path / "case.mat", wrap(two_buses(gen_name=names)), do_compression=True)
    grid = dr.read_matpower(tmp_path / "case.mat")
    assert (cost(grid), grid.gen_names) == (pytest.approx(5200), ("hydro", "gas"))
    (tmp_path / "cut.mat").write_bytes((tmp_path / "case.mat").read_bytes()[:150])
    with pytest.raises(dr.InputError, match=r"cut.mat: not a readable .mat file"):
        dr.read_matpower(tmp_path / "cut.mat")


def test_a_table_that_nothing_uses_may_hold_anything(tmp_path):
    tables = (
        f"mpc.{k} = {np.array(v).tolist()};".replace("], [", "; ") for k, v in two_buses().items()
    )
    text = "\n".join(tables) + "\nmpc.owners = [1 'north'; 2];\n"
    (tmp_path / "case.m").write_text(text)
    assert cost(dr.read_matpower(tmp_path / "case.m")) == pytest.approx(5200)
    (tmp_path / "case.m").write_text(text + "mpc.baseMVA = mpc.owners(1, 1);")
    with pytest.raises(dr.InputError, match=r"line 7: mpc.owners could not be read in line 6"):
        dr.read_matpower(tmp_path / "case.m")


def test_an_infeasible_grid_names_the_period_the_island_and_the_shortfall():
    case = two_buses()
    case["bus"] += [[8, 1, 15, 0, 0], [9, 1, 5, 0, 0]]
    case["branch"] += [[8, 9, 0, 0.1, 0, 0, 0, 0, 0, 0, 1]]
    with pytest.raises(dr.InfeasibleError, match="period 0 the island of bus 8, 9 lacks 20 MW"):
        cost(case)
    overload = r"period 1 branch 1 \(bus 1 to 2\) must carry 60 MW past its limit; shed_cost"
    with pytest.raises(dr.InfeasibleError, match=overload):
        dr.solve(dr.build_dcopf(two_buses(), dr.Horizon(2), load_scale=[1, 2]))


def test_series_go_by_their_labels():
    two = dr.Horizon(2, 1, "2024-05-01")
    scale = pd.Series([0.5, 0.1], two.index()[::-1])
    model = dr.build_dcopf(
        two_buses(), two, load_scale=scale, generator_ramp=pd.Series({2: np.inf, 1: 5.0})
    )
    dr.solve(model)
    np.testing.assert_allclose(dr.dcopf_results(model).generation, [[20, 0], [25, 75]])
