"""pandapower nets, against their own rundcopp."""

import copy

import numpy as np
import pytest

import pyomo_dr as dr

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")
HOUR = dr.Horizon(1)
EMPTY = pp.create_empty_network()  # which takes far longer to make than to copy


def assert_same(net, **options):
    model = dr.build_dcopf(dr.Network.from_pandapower(net), HOUR, **options)
    dr.solve(model)
    results = dr.dcopf_results(model)
    for bus, loads in options.get("demand_response", {}).items():
        pp.create_load(net, bus, dr.Fleet(loads).baseline()[0] / 1000, controllable=False)
    pp.rundcopp(net)
    assert results.cost == pytest.approx(net.res_cost, rel=1e-6)
    theirs = net.res_bus.lam_p[net.res_bus.va_degree.notna()]
    np.testing.assert_allclose(results.prices.iloc[0][theirs.index], theirs, rtol=1e-3)
    return results


@pytest.mark.parametrize("name", ["case9", "case24_ieee_rts", "case118"])
def test_cases(name):
    assert_same(getattr(networks, name)())


def test_buses_keep_their_indices_through_gaps_switches_and_outages():
    net = networks.case5()
    pp.toolbox.reindex_buses(net, {0: 40, 1: 7, 2: 300, 3: 12, 4: 0})
    behind = pp.create_bus(net, 230, index=3, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_switch(net, 12, behind, "b", closed=True)
    pp.create_bus(net, 230, index=5, in_service=False, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_switch(net, net.line.from_bus.iloc[3], net.line.index[3], "l", closed=False)
    fixed = dr.PowerLimitedLoads(HOUR, min_power=20_000, max_power=20_000)
    results = assert_same(net, demand_response={behind: fixed, 7: fixed})
    assert results.prices.iloc[0].nunique() > 2
    with pytest.raises(dr.InputError, match="bus 5 is isolated"):
        dr.build_dcopf(dr.Network.from_pandapower(net), HOUR, demand_response={5: fixed})


def test_what_cannot_be_converted_is_refused():
    net = networks.case9()
    pp.create_dcline(net, 4, 6, 10, 1, 0.5, 1, 1, max_p_mw=50)
    with pytest.raises(dr.InputError, match="dcline in service"):
        dr.Network.from_pandapower(net)
    with pytest.raises(dr.InputError, match="needs a pandapower net; got dict"):
        dr.Network.from_pandapower({})


def village():
    """Return a net with a supplier at $30/MWh, and the bus of a 6 MW load behind a line."""
    net = copy.deepcopy(EMPTY)
    supply, bus = pp.create_buses(net, 2, vn_kv=110)
    pp.create_line(net, supply, bus, 5, "149-AL1/24-ST1A 110.0", max_loading_percent=500)
    pp.create_poly_cost(net, pp.create_ext_grid(net, supply), "ext_grid", cp1_eur_per_mw=30)
    pp.create_load(net, bus, p_mw=6)
    return net, bus


def solved(net, **options):
    model = dr.build_dcopf(dr.Network.from_pandapower(net), HOUR, **options)
    dr.solve(model)
    return dr.dcopf_results(model)


FIXED = {
    "load": lambda net, bus: pp.create_load(net, bus, 300, scaling=0.5),
    "sgen": lambda net, bus: pp.create_sgen(net, bus, 4, scaling=0.5),
    "gen": lambda net, bus: pp.create_gen(net, bus, 4, scaling=0.5, controllable=False),
    "motor": lambda net, bus: pp.create_motor(net, bus, 2, 0.9, 80, 60, scaling=0.7),
    "shunt": lambda net, bus: pp.create_shunt(net, bus, 0, p_mw=1.5),
    "ward": lambda net, bus: pp.create_ward(net, bus, 1, 0, 0.25, 0),
    "xward": lambda net, bus: pp.create_xward(net, bus, 1, 0, 0.25, 0, 1, 5, 1.0),
    "asymmetric_load": lambda net, bus: pp.create_asymmetric_load(net, bus, 0.1, 0.2, 0.4),
    "asymmetric_sgen": lambda net, bus: pp.create_asymmetric_sgen(net, bus, 0.1, 0.2, 0.4),
    "svc": lambda net, bus: pp.create_svc(net, bus, 1, -10, 1.0, 140),
}


@pytest.mark.parametrize("table", FIXED)
def test_load_and_generation_add_up_to_the_nets_own_power_flow(table):
    net, bus = village()
    FIXED[table](net, bus)
    results = solved(net)
    if table in ("svc", "asymmetric_load", "asymmetric_sgen"):  # which its DC power flow lacks
        expected = 6 + {"svc": 0, "asymmetric_load": 0.7, "asymmetric_sgen": -0.7}[table]
    else:
        pp.rundcpp(net)
        expected = net.res_ext_grid.p_mw.sum()
    assert results.generation[1].sum() == pytest.approx(expected)
    assert results.cost == pytest.approx(30 * expected)


def test_loads_and_solar_stay_apart_and_on_their_own_buses():
    net, bus = village()
    behind = pp.create_bus(net, 110)
    pp.create_switch(net, bus, behind, "b")
    pp.create_load(net, behind, 2)
    pp.create_sgen(net, behind, 3)
    assert dr.Network.from_pandapower(net).gen_names == ("ext_grid 0", "sgen 0")
    results = solved(net, load_scale={behind: 0.5}, availability={2: 1 / 3})
    assert results.load.iloc[0].tolist() == [0, 6, 1]
    assert results.generation.iloc[0].tolist() == pytest.approx([6, 1])


def mill(net, bus):
    return pp.create_load(net, bus, 1, controllable=True, min_p_mw=0, max_p_mw=9)


def test_a_controllable_loads_costs_are_those_of_the_power_that_it_takes():
    net, bus = village()
    pp.create_poly_cost(net, mill(net, bus), "load", -50, cp2_eur_per_mw2=2, cp0_eur=7)
    pp.create_pwl_cost(net, mill(net, bus), "load", [[0, 3, -45], [3, 9, -10]])
    results = solved(net)
    assert results.generation.iloc[0].tolist() == pytest.approx([14, -5, -3], abs=1e-2)
    assert results.cost == pytest.approx(30 * 14 + (2 * 25 - 50 * 5 + 7) - 45 * 3)


def test_the_cost_of_a_unit_out_of_service_goes_to_no_other():
    net, bus = village()
    for price, in_service in (90, True), (1, False):
        unit = pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=5, in_service=in_service)
        pp.create_poly_cost(net, unit, "gen", cp1_eur_per_mw=price)
    assert solved(net).cost == pytest.approx(30 * 6)
    net.gen = net.gen.drop(columns="max_p_mw")
    with pytest.raises(dr.InputError, match=r"net\.gen has controllable rows, but no max_p_mw"):
        solved(net)


OMITTED = {
    r"3 MW of fixed load.*load 1 \(bus 2\)": lambda net, bus: pp.create_load(
        net, pp.create_bus(net, 110), 3
    ),
    r"sgen 0 \(bus 2\)": lambda net, bus: pp.create_sgen(
        net, pp.create_bus(net, 110, in_service=False), 3
    ),
    "storage 0 .* none on energy": lambda net, bus: pp.create_storage(net, bus, 0, max_e_mwh=2),
    "does not model the net's controller": lambda net, bus: pp.control.ConstControl(
        net, "load", "p_mw", 0
    ),
    "cost of load 0 does not count": lambda net, bus: pp.create_poly_cost(net, 0, "load", 5),
    "load 1 is negative": lambda net, bus: pp.create_poly_cost(
        net, mill(net, bus), "load", 0, cp2_eur_per_mw2=-1
    ),
    "impedance 0 has": lambda net, bus: pp.create_impedance(net, 0, bus, 0, 0.1, 100, xtf_pu=0.2),
}


@pytest.mark.parametrize("message", OMITTED)
def test_what_is_not_converted_is_named(message):
    net, bus = village()
    OMITTED[message](net, bus)
    with pytest.warns(dr.PyomoDRWarning, match=message):
        assert solved(net).cost == pytest.approx(30 * 6)


def test_a_net_without_costs_converts_with_a_warning():
    net, _ = village()
    net.poly_cost = net.poly_cost[:0]
    with pytest.warns(dr.PyomoDRWarning, match="no poly_cost"):
        assert solved(net).cost == 0


def test_an_element_without_a_loading_limit_is_named_or_keeps_its_rating():
    net, bus = village()
    low = pp.create_bus(net, 20)
    pp.create_transformer(net, bus, low, "25 MVA 110/20 kV")
    with pytest.warns(dr.PyomoDRWarning, match="no limit, for trafo 0; pass max_loading"):
        assert dr.Network.from_pandapower(net).branch[1, 5] == 0
    ratings = dr.Network.from_pandapower(net, max_loading_percent=80).branch[:, 5]
    assert ratings == pytest.approx([5 * 3**0.5 * 110 * net.line.max_i_ka[0], 20])


def test_an_empty_controllable_cell_is_no_obstacle():
    net, _ = village()
    net.ext_grid["controllable"] = np.nan
    assert solved(net).cost == pytest.approx(180)
