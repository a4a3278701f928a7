"""The feeder, against pandapower's AC power flow."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyomo_dr as dr
from pyomo_dr.lp.highs_engine import HighsEngine

pp, networks = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

NIGHT = dr.Horizon(3, 2.0)
PRICE, SCALE = [90, 20, 60], [0.5, 0.3, 0.4]
VILLAGE = dr.examples.village(4, 2)


def power_flow(net, results, t, scale=SCALE, availability=1.0):
    net = copy.deepcopy(net)
    net.load.scaling *= scale[t]
    net.sgen.scaling *= availability
    pp.create_loads(net, results.fleet_power.columns, results.fleet_power.iloc[t].to_numpy())
    pp.runpp(net, numba=False)
    return net


def assert_as_in_ac(net, model, **options):
    results, highest = dr.dcopf_results(model), 0.0
    for t in model.T:
        ac = power_flow(net, results, t, **options)
        np.testing.assert_allclose(
            results.voltage.iloc[t][net.bus.index], ac.res_bus.vm_pu, atol=1e-4
        )
        for table in "line", "trafo":
            theirs = ac[f"res_{table}"].loading_percent[net[table].in_service] / 100
            ours = results.loading.iloc[t][[f"{table} {i}" for i in theirs.index]]
            np.testing.assert_allclose(ours.fillna(0), theirs, atol=2e-3)
            highest = max([highest, *theirs])
        lost = ac.res_line.pl_mw.sum() + ac.res_trafo.pl_mw.sum()
        assert results.losses.iloc[t].sum() == pytest.approx(lost, rel=1e-3)
        assert results.generation.iloc[t, 0] == pytest.approx(ac.res_ext_grid.p_mw.sum(), rel=1e-3)
    assert highest < 1.005
    return results


def cars(kilowatts):
    return dr.DeferrableLoads(NIGHT, energy=2 * kilowatts, max_power=kilowatts)


@pytest.mark.parametrize(
    ("make", "kilowatts", "least"),
    [
        (networks.create_kerber_landnetz_kabel_1, 15, 0.9),
        (networks.create_kerber_landnetz_freileitung_1, 11, 0.95),
        (networks.create_cigre_network_lv, 25, 0.9),
        (networks.case33bw, 110, 0.93),
    ],
)
def test_a_dispatch_at_the_limits_is_what_an_ac_power_flow_finds(make, kilowatts, least):
    net = make()
    fleets = dict.fromkeys(net.load.bus, cars(kilowatts))
    model = dr.build_feeder(
        net, NIGHT, PRICE, (least, 1.05), load_scale=SCALE, demand_response=fleets
    )
    solution = dr.solve(model)
    results = assert_as_in_ac(net, model)
    assert solution.certified and solution.status == "optimal"
    assert results.voltage.min().min() < least + 1e-6 or results.loading.max().max() > 0.995
    assert results.voltage.min().min() > least - 1e-6 and (results.prices.iloc[1] > 21).any()


def test_taps_reversed_lines_switches_shunts_and_solar():
    net = networks.create_cigre_network_mv(with_der="pv_wind")
    net.trafo = net.trafo.assign(tap_side="hv", tap_neutral=0, tap_pos=-1, tap_step_percent=1.5)
    net.trafo["tap_changer_type"] = "Ratio"
    net.line.loc[3, ["from_bus", "to_bus"]] = net.line.loc[3, ["to_bus", "from_bus"]].to_numpy()
    net.sgen.q_mvar = 0.2 * net.sgen.p_mw
    pp.create_shunt(net, 5, q_mvar=-0.2, p_mw=0.01)
    model = dr.build_feeder(
        net, NIGHT, PRICE, (0.9, 1.1), load_scale=SCALE, demand_response={9: cars(300)}
    )
    assert dr.solve(model).certified
    assert_as_in_ac(net, model)


@pytest.mark.parametrize("price", [[90, -40, 60], [0, 0, 60], [-5, -300, -5]])
def test_no_invented_losses_are_reported(price, recwarn):
    net = networks.case33bw()
    fleets = dict.fromkeys([5, 17], cars(200))
    model = dr.build_feeder(net, NIGHT, price, load_scale=SCALE, demand_response=fleets)
    solution = dr.solve(model)
    results = assert_as_in_ac(net, model)
    assert (
        solution.objective == pytest.approx(2 * results.generation[1] @ price)
        and solution.certified
    )
    warned = any("wasting power would pay" in str(own.message) for own in recwarn)
    assert warned == (solution.status != "optimal") == (solution.gap > 1e-3) == (min(price) < 0)


def test_feeding_in_is_held_to_the_upper_voltage_with_true_losses():
    net = networks.create_kerber_landnetz_freileitung_1()
    solar = dr.PowerLimitedLoads(NIGHT, min_power=-15, max_power=0)
    fleets = dict.fromkeys(net.load.bus, solar)
    model = dr.build_feeder(
        net, NIGHT, PRICE, (0.9, 1.03), load_scale=SCALE, demand_response=fleets
    )
    solution = dr.solve(model)
    assert solution.certified and solution.status == "optimal"
    assert 1.028 < assert_as_in_ac(net, model).voltage.max().max() < 1.03


def village(kilowatts=22, network=VILLAGE, **options):
    options = {"demand_response": dict.fromkeys(range(2, 10), cars(kilowatts))} | options
    return dr.build_feeder(network, NIGHT, PRICE, **options)


def test_every_kind_of_columns_and_a_nonlinear_solver_agree(columns):
    pytest.importorskip("pyomo_pounce")
    import pyomo.environ as pyo

    solution, exact = dr.solve(village()), village(device_level=True)
    for variable in exact.squared_voltage.values():
        variable.value = 1.0
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(exact))
    assert solution.certified and solution.objective == pytest.approx(
        pyo.value(exact.cost), rel=2e-4
    )


def test_a_ratings_price_is_what_more_of_it_saves():
    cost, prices = dr.solve(model := village(12)).objective, dr.dcopf_results(model).line_prices
    branch = VILLAGE.branch.copy()
    branch[0, 5] += 1e-3
    saved = cost - dr.solve(village(12, replace(VILLAGE, branch=branch))).objective
    assert 0 < 2e-3 * prices[1].sum() == pytest.approx(saved, rel=0.03)


def test_too_much_load_is_explained_and_can_be_shed():
    with pytest.raises(
        dr.InfeasibleError, match=r"period 1 branch 1 \(bus 0 to 1\) must carry 1\d\d"
    ):
        dr.solve(village(0, load_scale=[1, 6, 1], voltage=(0.8, 1.1)))
    with pytest.raises(dr.InfeasibleError, match=r"period 1 bus \d must fall to 0.9.*shed_cost"):
        dr.solve(village(0, load_scale=[1, 4, 1], voltage=(0.985, 1.1)))
    dr.solve(model := village(0, load_scale=[1, 6, 1], shed_cost=1000))
    results = dr.dcopf_results(model)
    assert results.shed.iloc[1].sum() > 0.01 and results.loading.max().max() < 1.001


def test_a_solver_that_fails_on_an_infeasible_master_still_leads_to_its_cause(monkeypatch):
    run = HighsEngine.run

    def undecided(engine, **limits):
        answer = run(engine, **limits)
        return replace(answer, status="Unknown") if answer.status == "infeasible" else answer

    monkeypatch.setattr(HighsEngine, "run", undecided)
    full = dict.fromkeys(range(2, 10), dr.DeferrableLoads(NIGHT, energy=80, max_power=22))
    with pytest.raises(dr.InfeasibleError, match="needs more than the loads can do"):
        dr.solve(village(demand_response=full))


def test_what_is_no_feeder_is_refused_by_name():
    meshed = networks.case33bw()
    meshed.line.loc[33, "in_service"] = True
    with pytest.raises(dr.InputError, match=r"line 33 \(bus 8 to 14\) closes a loop"):
        dr.build_feeder(meshed, NIGHT, 50)
    with pytest.raises(dr.InputError, match="bus 6, 7, 8, 9 has no source"):
        dr.build_feeder(replace(VILLAGE, branch=np.delete(VILLAGE.branch, 5, 0)), NIGHT, 50)


def test_what_the_model_leaves_out_is_named():
    net = networks.create_kerber_landnetz_kabel_1()
    net.load.loc[2, net.load.filter(like="const_z").columns] = 40.0
    pp.create_gen(net, 4, 0.01, controllable=False)
    with pytest.warns(dr.PyomoDRWarning) as caught:
        dr.build_feeder(net, NIGHT, 50)
    said = " ".join(str(own.message) for own in caught)
    assert all(own in said for own in ("load 2 takes", "no limits on voltage", "holds no voltage"))


def test_the_plots_show_both_dispatches():
    model, alone = village(12), village(12, demand_response=None)
    dr.solve(model), dr.solve(alone)
    left, right = Figure().subplots(1, 2)
    assert len(dr.plot.loading(model, alone, worst=2, ax=left).patches) == 4
    without, dispatch, _ = (
        line.get_ydata() for line in dr.plot.voltage(model, alone, ax=right).lines
    )
    assert np.nanmin(dispatch) == dr.dcopf_results(model).voltage.min().min() < np.nanmin(without)
