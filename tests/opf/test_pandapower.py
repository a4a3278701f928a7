"""pandapower nets, against their own rundcopp."""

import numpy as np
import pytest

import pyomo_dr as dr

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")
HOUR = dr.Horizon(1)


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


@pytest.mark.parametrize("name", ["case5", "case9", "case24_ieee_rts", "case39", "case118"])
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
    with pytest.raises(dr.InputError, match="no poly_cost"):
        dr.Network.from_pandapower(networks.example_simple())
    with pytest.raises(dr.InputError, match="needs a pandapower net; got dict"):
        dr.Network.from_pandapower({})
