"""Programs written against a release keep working. Each release has a folder, named by commit."""

import inspect
import json
import re
import runpy
from functools import reduce
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests.released import surface

HERE = Path(__file__).parent
RELEASES = [json.loads(path.read_text()) for path in sorted(HERE.glob("*/surface.json"))]
NAMES = [item for release in RELEASES for item in release["names"].items()]
FLAGS = [item for release in RELEASES for item in release["flags"].items()]
# Defaults that now depend on the other arguments. The old value still means what it meant.
CHOSEN_DEFAULTS = {("solve", "gap"), ("inner_hull", "scenarios")}


@pytest.mark.parametrize(("name", "released"), NAMES, ids=[name for name, _ in NAMES])
def test_names_and_arguments_stay(name, released):
    *path, last = name.split(".")
    owner = reduce(getattr, path, dr)
    assert hasattr(owner, last) or last in inspect.get_annotations(owner)
    if released is None:
        return
    value = getattr(owner, last)
    now = surface.arguments(value._ComponentDataClass.build if name == "DemandResponse" else value)
    by_position = [argument for argument, kind, _ in released if kind == "POSITIONAL_OR_KEYWORD"]
    assert [a for a, kind, _ in now if kind == "POSITIONAL_OR_KEYWORD"][: len(by_position)] == (
        by_position
    )
    defaults = {argument: default for argument, _, default in now}
    for argument, _, default in released:
        found = defaults.pop(argument)
        assert default in (None, found) or (name, argument) in CHOSEN_DEFAULTS
    added = [defaults[a] for a, kind, _ in now if a in defaults and kind != "VAR_KEYWORD"]
    assert None not in added, "a new argument needs a default"


@pytest.mark.parametrize(("script", "released"), FLAGS, ids=[script for script, _ in FLAGS])
def test_flags_stay(script, released):
    assert set(released) <= set(surface.flags(script))


def release_and_name(path):
    return f"{path.parents[1].name}-{path.stem}"


@pytest.mark.parametrize("program", sorted(HERE.glob("*/manual/*.py")), ids=release_and_name)
def test_the_released_manual_still_runs(program, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(program))
    said = re.findall(r"^# prints: (.*)", program.read_text("utf-8"), re.MULTILINE)
    assert capsys.readouterr().out.splitlines() == said


@pytest.mark.parametrize("path", sorted(HERE.glob("*/bids/*.json")), ids=release_and_name)
def test_a_bid_that_a_release_saved_opens_whole(path, tmp_path):
    """Saved again, it has every field as it was. It also still has the release's least bill."""
    bid = dr.Polytope.load(path)
    bid.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=bid, unit="kW")
    bill = sum(price * model.flex.power[t] for t, price in enumerate([0.3, 0.1, 0.2]))
    model.cost = pyo.Objective(expr=bill + model.flex.cost)
    expected = json.loads((path.parents[1] / "least_bills.json").read_text())[path.stem]
    assert dr.solve(model).objective == pytest.approx(expected)


def test_attributes_that_only_instances_have_stay(day):
    cars = dr.examples.vehicles(day, 2)
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=cars)
    schedule = dr.disaggregate(cars, model.flex.fleet.baseline())
    hull = dr.inner_hull(cars, dr.examples.prices(day), scenarios=2)
    for instance, names in [
        (model.flex, "power limits bid fleet cuts unit"),
        (model.flex.bid, "A b dim horizon"),
        (hull, "profiles pieces dim horizon"),
        (model.flex.fleet, "members horizon periods"),
        (schedule, "fleet requested delivered shortfall cut"),
        (cars, "energy max_power arrival departure ramp ids clipped dropped report"),
        (dr.examples.batteries(day, 1), "capacity max_charge max_discharge initial final"),
        (dr.examples.batteries(day, 1), "retention charge_efficiency discharge_efficiency"),
        (dr.examples.coolers(day, 1), "resistance capacitance rated_power cop setpoint deadband"),
        (dr.examples.coolers(day, 1), "ambient initial mode discretization overshoot"),
    ]:
        assert [name for name in names.split() if not hasattr(instance, name)] == []
