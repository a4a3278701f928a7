import pickle
from itertools import count

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from pyomo_dr.decomposition import sample
from pyomo_dr.decomposition.columns import choice
from pyomo_dr.decomposition.master import Master
from tests.models import peak_shaving

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
START_METHOD = "distributed.worker.multiprocessing-method"
IMPORTS = ["distributed", "pyomo_dr", "pyomo_dr.sweep.kernels", "highspy"]


@pytest.fixture(scope="module")
def client():
    # Workers that start from one server share its imports, which take longer than these tests.
    with dask.config.set({START_METHOD: "forkserver"}):
        distributed.utils.get_mp_context().set_forkserver_preload(IMPORTS)
    with (
        dask.config.set({START_METHOD: "forkserver"}),
        # Or a killed worker is closed for good 15 s later, if it is restarting just then.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # None would still take port 8787
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def results(day, client=None):
    loads = [dr.examples.mixed_fleet(day, 3_000), dr.examples.plants(day, 2)]
    fleet = dr.Fleet(loads, client=client)
    model = dr.build_dcopf(
        dr.examples.pjm5(),
        day,
        load_scale=0.8 * dr.examples.load_shape(day),
        demand_response={4: fleet},
    )
    block = model.demand_response[4]
    schedule = dr.solve(model).schedule(block)
    nearest = dr.disaggregate(fleet, fleet.baseline() + 1e6)
    assert len(pickle.loads(pickle.dumps(fleet))) == 3_002
    batteries = dr.virtual_batteries(fleet.without(fleet.ids[100:]), 2).max_energy
    return block.bid.b, block.profile(), schedule.power, nearest.power, batteries


@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_a_cluster_gives_the_same_results_also_when_a_worker_is_lost(client, day, monkeypatch):
    monkeypatch.setattr(choice, "DIRECT_LPS", 0)  # so that the plants get vertices
    expected = results(day)
    generate, lost, rounds = Master.generate, [], count()

    def generate_after_a_loss(*arguments):
        if next(rounds) == 2:
            held = client.has_what()
            address = max(held, key=lambda worker: len(held[worker]))
            lost.extend(key for key in held[address] if key.startswith("shard"))
            nanny = next(n for n in client.cluster.workers.values() if n.worker_address == address)
            nanny.process.process._process.kill()
        return generate(*arguments)

    monkeypatch.setattr(Master, "generate", generate_after_a_loss)
    for found, wanted in zip(results(day, client), expected, strict=True):
        np.testing.assert_array_equal(found, wanted)
    assert lost


@pytest.mark.filterwarnings("ignore:.*hold no reserve", "ignore:keeping to one_way")
def test_homes_appliances_and_reserve_on_a_cluster(client, monkeypatch):
    monkeypatch.setattr(choice, "DIRECT_LPS", -1)
    monkeypatch.setattr(choice, "DIRECT_CHAINS", -1)
    six = dr.Horizon(6, 4.0)
    loads = [dr.examples.homes(six, 2), dr.examples.appliances(six, 4), dr.examples.coolers(six, 6)]
    found = []
    for own in None, client:
        model = peak_shaving(dr.Fleet(loads, client=own), reserve_hours=4, enrolled=0.5)
        model.flex.up[3].setlb(1e-5)
        next(model.component_data_objects(pyo.Objective)).expr += model.flex.cost
        schedule = dr.solve(model, gap=1e-4).schedule(model.flex)
        found.append(np.hstack([schedule.power, schedule.up]))
    np.testing.assert_array_equal(*found)
    assert schedule.up[:, 3].sum() > 0


def test_the_lanes_and_their_sample_give_the_same_on_a_cluster(client, monkeypatch):
    monkeypatch.setattr(sample, "LEAST_LOADS", 16)
    plants, found = dr.examples.plants(dr.Horizon(6, 4.0), 300), []
    for own in None, client:
        model = peak_shaving(dr.Fleet(plants, client=own))
        found.append(dr.solve(model).schedule(model.flex).power)
    np.testing.assert_array_equal(*found)


def test_the_loads_are_sent_once(client, day):
    fleet = dr.Fleet(dr.examples.mixed_fleet(day, 300), client=client)
    first = fleet.support(np.ones(24))
    for shard in fleet._oracle.layout.chains.shards:
        object.__setattr__(shard, "chain", None)  # this copy can now be neither sent nor asked
    assert fleet.support(np.ones(24)) == first


def test_a_fleet_and_its_schedules_outlive_a_restart_and_their_client(client, day):
    loads = dr.examples.mixed_fleet(day, 600)
    here = peak_shaving(loads)
    expected = dr.solve(here).schedule(here.flex).power
    with distributed.Client(client.cluster) as own:
        used, unused = dr.Fleet(loads, client=own), dr.Fleet(loads, client=own)
        model = peak_shaving(used)
        first, second = (dr.solve(model).schedule(model.flex) for _ in range(2))
        own.restart()
        np.testing.assert_array_equal(first.power, expected)
        assert used.support(np.ones(24)) == loads.support(np.ones(24))
    np.testing.assert_array_equal(second.power, expected)
    assert unused.support(np.ones(24)) == loads.support(np.ones(24))
