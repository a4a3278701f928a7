"""Walk the public functions, with one argument spoilt at a time. None may end in a raw error."""

import inspect
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import pyomo_dr as dr
from tests.loads.test_buildings import HOUSE

TWO = dr.Horizon(2)
BAD = [None, "text", "False", -1, 0, 2.5, 10**12, np.nan, np.inf, True, object(), [], [[1], [2, 3]]]
BAD += [[1, None], {"a": 1}, np.ones((2, 3, 4)), pd.Series(["a", "b"]), pd.DataFrame(), 1j]
LOG = pd.DataFrame(
    {"vehicle": ["a"], "start": "2025-01-01 00:30", "end": "2025-01-01 01:30", "kWh": 1}
)
STAYS = {"vehicle": ["a"], "arrival": [0], "departure": [2], "trip": [1]}
ROOM = {
    "resistance": 2,
    "capacitance": 2,
    "rated_power": 5,
    "cop": 3,
    "setpoint": 22,
    "deadband": 1,
}
CELL = {"capacity": 9, "max_charge": 3, "max_discharge": 3, "initial": 4}
CAR = dr.DeferrableLoads(TWO, energy=1, max_power=1)
FLEET, ROOMS = dr.Fleet(CAR), dr.ThermostaticLoads(TWO, **ROOM, ambient=30)
SQUARE = dr.Polytope(np.r_[np.eye(2), -np.eye(2)], np.ones(4), TWO)
CASE = {name: getattr(dr.examples.pjm5(), name) for name in ("bus", "gen", "branch", "gencost")}


def site(**options):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 9))
    model.balance = pyo.Constraint([0, 1], rule=lambda m, t: m.x[t] >= 1)
    model.flex = dr.DemandResponse(**{"loads": CAR, "unit": "kW", **options})
    model.cost = pyo.Objective(expr=next(iter(model.flex.power.values())))
    return model


def kiln():
    block = pyo.ConcreteModel()
    block.x = pyo.Var([0, 1], bounds=(0, 9))
    return block


def balanced(**arguments):
    model = site()
    dr.add_to_balance(**{"block": model.flex, "balance": model.balance, **arguments})


def calls():
    """Return each public function, with the arguments that it needs."""
    model, schedule, firm = site(), dr.Schedule.of(CAR, [[1, 0]]), dr.FirmFleet([CAR, CAR])
    solution, hull, ax = dr.solve(model), dr.VertexHull(np.eye(2), TWO), Figure().subplots()
    grid = dr.build_dcopf(dr.examples.pjm5(), TWO)
    dr.solve(grid)
    dr.solve(feeder := dr.build_feeder(dr.examples.village(1, 1), TWO, 50))
    own = dr.PyomoLoad(TWO, (block := kiln()), power=block.x)
    held = dr.solve(holding := site(reserve_hours=1))
    SQUARE.save("bid.json")
    on, of, log = {"horizon": TWO}, {"loads": CAR}, {"source": LOG, "max_power": 7}
    found = [
        (dr.Horizon, {"periods": 2}),
        (dr.PowerLimitedLoads, on | {"max_power": 1}),
        (dr.DeferrableLoads, on | {"energy": 1, "max_power": 1}),
        (dr.StorageLoads, on | CELL),
        (dr.StorageLoads.from_stays, on | {"stays": STAYS, "capacity": 9, "max_charge": 3}),
        (dr.ThermostaticLoads, on | ROOM | {"ambient": 30}),
        (dr.BuildingLoads, on | HOUSE),
        (dr.ApplianceLoads, on | {"profile": [1]}),
        (dr.ApplianceLoads(TWO, profile=[1]).starts, {"power": [[1, 0]]}),
        (dr.Sites, on | {"loads": [CAR]}),
        (schedule.part, of),
        (dr.Schedule.of(own, [[0, 0]]).value, {"load": own, "variable": block.x}),
        (dr.ShiftableLoads, on | {"demand": 1, "max_power": 2, "delay": 1}),
        (dr.CurtailableLoads, on | {"demand": 1, "curtail_cost": 1}),
        (dr.PyomoLoad, on | {"block": site(device_level=True), "power": model.x}),
        (dr.Fleet, of),
        (FLEET.first, {"periods": 1}),
        (FLEET.after, {"power": [[1]]}),
        (FLEET.without, {"ids": [0]}),
        (FLEET.with_loads, of),
        (FLEET.respond, {"prices": 1}),
        (dr.plot.reserve, {"schedule": held.schedule(holding.flex), "ax": ax}),
        (held.reserve_prices, {"block": holding.flex}),
        (dr.FirmFleet, {"scenarios": [CAR]}),
        (firm.missed, {"profile": [1, 0], "fleets": [CAR]}),
        (dr.read_sessions, on | log),
        (dr.read_session_days, {"day": TWO} | log),
        (dr.read_vehicles, on | log | {"capacity": 9}),
        (dr.read_loads, on | {"source": LOG, "kind": "deferrable", "max_power": 7}),
        (dr.read_matpower, {"path": "bid.json"}),
        (dr.solve, {"model": model}),
        (dr.solve_pypsa, {"network": None, "fleets": {}}),
        (dr.tighten, {"model": site()}),
        (model.flex.add_cut, {"cut": ([1, 1], 5)}),
        *((method, {"block": model.flex}) for method in (solution.schedule, solution.prices)),
        (solution.served, {"block": model.flex}),
        (dr.disaggregate, of | {"profile": [1, 0]}),
        (dr.Schedule.of, of | {"power": [[1, 0]]}),
        (schedule.settle, {"prices": 1}),
        (schedule.table, {}),
        (schedule.to_csv, {"folder": "out"}),
        (dr.aggregate, of),
        (dr.minkowski_sum, of),
        (dr.inner_hull, of | {"prices": [1, 2], "scenarios": 4}),
        (dr.virtual_batteries, of),
        (dr.VirtualBatteries, {"fixed": [1, 1], "initial": [0], "max_energy": 2}),
        (dr.Polytope, {"A": SQUARE.A, "b": SQUARE.b}),
        (dr.VertexHull, {"profiles": np.eye(2)}),
        (dr.Polytope.load, {"path": "bid.json"}),
        (dr.Network, {"base_mva": 100, **CASE}),
        (dr.Network.from_case, {"case": {"baseMVA": 100, **CASE}}),
        (dr.Network.from_pandapower, {"net": None}),
        (dr.build_dcopf, on | {"grid": dr.examples.pjm5(), "demand_response": {2: CAR}}),
        (dr.build_feeder, on | {"grid": dr.examples.village(1, 1), "price": 50}),
        (dr.examples.village, {}),
        (dr.plot.loading, {"model": grid, "ax": ax}),
        (dr.plot.voltage, {"model": feeder, "ax": ax}),
        (dr.dcopf_results, {"model": grid}),
        (dr.dcopf_results(grid).to_csv, {"folder": "out"}),
        (dr.plot.two_periods, of | {"ax": ax}),
        (dr.plot.prices, on | {"table": [1, 2], "ax": ax}),
        (dr.plot.schedules, {"schedule": schedule, "ax": ax}),
        (dr.plot.gains, {"settlement": schedule.settle(1), "ax": ax, "bins": 2}),
    ]
    for flexible in FLEET, SQUARE, hull:
        found += [(flexible.bounds, {})]
        found += [
            (f, {"directions": [1, 2]}) for f in (flexible.support, flexible.extreme_profiles)
        ]
    for bid in SQUARE, hull:
        found += [(bid.contains, {"profiles": [0, 0]}), (bid.volume, {}), (bid.save, {"path": "b"})]
    made_up = "vehicles", "batteries", "coolers", "buildings", "homes", "plants", "mixed_fleet"
    made_up += ("appliances",)
    found += [(getattr(dr.examples, name), on | {"count": 1}) for name in made_up]
    found += [
        (getattr(dr.examples, name), on)
        for name in ("load_shape", "prices", "ambient", "winter_ambient")
    ]
    found += [(f, of | {"ax": ax}) for f in (dr.plot.power_envelope, dr.plot.energy_envelope)]
    batteries = dr.necessary_battery, dr.sufficient_battery, dr.mean_leak_aggregate
    return found + [(make, {"rooms": ROOMS}) for make in batteries]


def parameters(function):
    """Return the default of each named parameter."""
    found = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in found if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}


def faults(function, needed, defaults):
    """Yield each bad argument that ends in a raw error, and each flag that takes text."""
    for name in {**defaults, **needed}:
        for bad in BAD:
            try:
                with warnings.catch_warnings(action="ignore"):
                    function(**needed | {name: bad})
            except dr.PyomoDRError:
                continue
            except Exception as error:
                yield f"{name}={bad!r:.30}: {error!r:.90}"
            else:
                if isinstance(defaults.get(name), bool) and isinstance(bad, str):
                    yield f"{name}={bad!r} is taken"


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.pyplot.subplots", lambda **_: (None, Figure().subplots()))


PARTS = 4


@pytest.mark.parametrize("part", range(PARTS))
def test_every_function(part):
    found = [
        f"{function.__qualname__}: {fault}"
        for function, needed in calls()[part::PARTS]
        for fault in faults(function, needed, parameters(function))
    ]
    assert not found, "\n".join(found)


def test_the_block_the_balance_and_the_plugin():
    of_block = parameters(type(site().flex).build)
    del of_block["self"]
    plugin = partial(pyo.SolverFactory("pyomo_dr").solve, model=site())
    found = [
        *faults(site, {}, of_block),
        *faults(balanced, {}, parameters(dr.add_to_balance)),
        *faults(plugin, {}, parameters(plugin)),
    ]
    assert not found, "\n".join(found)


def test_the_walk_leaves_out_no_public_function():
    walked = {function.__name__ for function, _ in calls()}
    results = {"Cut", "Schedule", "Solution"}
    walked |= results | {"DemandResponse", "add_to_balance", "DeliverableSolver", "pjm5"}
    public = [getattr(dr, name) for name in dr.__all__]
    for module in dr.examples, dr.plot:
        public += [
            f for f in vars(module).values() if getattr(f, "__module__", "") == module.__name__
        ]
    errors = [f for f in public if isinstance(f, type) and issubclass(f, Exception)]
    names = {f.__name__ for f in public if callable(f) and f not in errors}
    assert {name for name in names if not name.startswith("_")} <= walked


@pytest.mark.parametrize(
    "call",
    [
        lambda: dr.examples.vehicles(TWO, 10**9),
        lambda: dr.inner_hull(CAR, [1, 2], scenarios=10**9),
        lambda: SQUARE.volume(method="walk", samples=10**9),
        lambda: dr.StorageLoads.from_stays(
            dr.Horizon(40_000),
            {"vehicle": range(3000)} | dict.fromkeys(("arrival", "departure", "trip"), [0] * 3000),
            capacity=9,
            max_charge=3,
        ),
    ],
)
def test_a_request_over_the_limit_is_refused(call):
    with pytest.raises(dr.InputError, match="over the limit of 100,000,000"):
        call()


def test_tight_rows_that_the_memory_cannot_hold_are_refused(monkeypatch):
    fleet, empty = dr.examples.batteries(dr.Horizon(20_000), 1), np.empty

    def scarce(shape, *arguments, **options):
        if np.prod(shape) > 10**8:
            raise MemoryError
        return empty(shape, *arguments, **options)

    monkeypatch.setattr(np, "empty", scarce)
    with pytest.raises(dr.InputError, match=r"tight.*about 0.96 GB, more than there is"):
        dr.aggregate(fleet, rows="tight")


@pytest.mark.parametrize("left", [[2, np.nan], [-1, 0], [1, 2, 3]])
def test_left_to_charge_is_checked(left):
    stays = {name: column * 2 for name, column in STAYS.items()} | {"vehicle": ["a", "b"]}
    with pytest.raises(dr.InputError, match="left_to_charge"):
        dr.StorageLoads.from_stays(TWO, stays, left_to_charge=left, capacity=9, max_charge=3)
