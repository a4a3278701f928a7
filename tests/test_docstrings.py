"""The reference is made from the docstrings, so they must be complete, and their examples true."""

import doctest
import importlib
import inspect
import json
import re
from functools import reduce
from pathlib import Path

import pyomo.environ as pyo
import pytest
from matplotlib import pyplot

import pyomo_dr as dr

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "pyomo_dr").rglob("*.py"))
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in SOURCES
    if ">>> " in path.read_text("utf-8")
]
NOT_MADE_BY_USERS = (
    "Solution",
    "Schedule",
    "Bid",
    "DemandResponseData",
    "DCOPFResults",
    "ReadReport",
)


def listed_in_the_reference():
    """Yield the path of each object that the reference shows, members included."""
    for page in sorted((ROOT / "docs" / "reference").glob("*.md")):
        for path, options in re.findall(
            r"(?m)^::: (\S+)\n((?:    .*\n)*)", page.read_text("utf-8")
        ):
            yield path
            for members in re.findall(r"members: \[([^\]]*)\]", options):
                yield from (f"{path}.{name}" for name in re.findall(r"\w+", members))


def found(path):
    return reduce(getattr, path.split(".")[1:], dr)


def section(docstring, title):
    match = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?:\n\n[\w ]+\n-+\n|\Z)", docstring)
    return match[1] if match else ""


LISTED = list(listed_in_the_reference())


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_give_what_they_say(module, tmp_path, monkeypatch):
    if "pypsa" in module:
        pytest.skip("PyPSA needs an environment of its own, where test_pypsa.py runs this")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    names = {"dr": dr, "pyo": pyo}
    failed, tried = doctest.testmod(importlib.import_module(module), globs=names, report=False)
    pyplot.close("all")
    assert tried and not failed


def test_the_reference_has_every_public_name():
    public = {f"pyomo_dr.{name}" for name in dr.__all__ if not inspect.ismodule(getattr(dr, name))}
    for module in dr.plot, dr.examples:
        functions = inspect.getmembers(module, inspect.isfunction)
        names = (name for name, function in functions if function.__module__ == module.__name__)
        public |= {f"{module.__name__}.{name}" for name in names if not name.startswith("_")}
    assert public - set(LISTED) == set()


def test_the_reference_has_every_method_that_a_release_has_promised():
    shown = {inspect.unwrap(getattr(found(path), "__func__", found(path))) for path in LISTED}
    surfaces = (json.loads(path.read_text()) for path in ROOT.glob("tests/released/*/surface.json"))
    methods = {
        name for s in surfaces for name, given in s["names"].items() if given and "." in name
    }
    documented = {thing.__name__ for thing in shown if inspect.isfunction(thing)}
    assert methods and {name for name in methods if name.split(".")[-1] not in documented} == set()


@pytest.mark.parametrize("path", LISTED)
def test_a_docstring_tells_of_every_argument_and_of_the_result(path):
    thing, name = found(path), path.split(".")[-1]
    docstring = inspect.getdoc(thing)
    assert docstring and docstring.splitlines()[0].endswith(".")
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    if is_error or not callable(thing) or name in NOT_MADE_BY_USERS:
        return
    signature = inspect.signature(thing)
    entries = re.findall(r"(?m)^(\S[^:\n]*)", section(docstring, "Parameters"))
    described = [word for entry in entries for word in re.findall(r"\w+", entry)]
    assert sorted(described) == sorted(set(signature.parameters) - {"self"})
    if not inspect.isclass(thing) and signature.return_annotation != "None":
        assert section(docstring, "Returns")
    if path.count(".") == 1 or path.split(".")[1] in ("plot", "examples"):
        assert ">>> " in section(docstring, "Examples")


def test_the_block_shows_its_real_signature():
    shown = inspect.signature(dr.DemandResponse).parameters
    assert list(shown)[:4] == ["index_sets", "loads", "time", "unit"]
    assert shown["unit"].default == "MW"
