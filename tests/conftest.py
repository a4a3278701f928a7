import gc
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import pyomo_dr as dr
from pyomo_dr.decomposition import master
from pyomo_dr.decomposition.columns import choice
from pyomo_dr.lp import small_lps
from pyomo_dr.lp.lanes import method

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    if config.getoption("numprocesses", None):  # the processes fill the cores, and inherit these
        for name in "PYOMO_DR_THREADS", "OPENBLAS_NUM_THREADS":
            os.environ.setdefault(name, "1")


def pytest_collection_finish():
    gc.freeze()  # or every garbage collection goes through all the imported frameworks


@pytest.fixture
def day():
    return dr.Horizon(24)


@pytest.fixture(params=["direct", "generated"])
def columns(request, monkeypatch):
    """State every fleet directly, or give it transfers and vertices, whatever its size."""
    most = {"direct": np.inf, "generated": -1}[request.param]
    monkeypatch.setattr(choice, "DIRECT_CHAINS", most)
    monkeypatch.setattr(choice, "DIRECT_LPS", most)
    monkeypatch.setattr(choice, "CHAINS_PER_VARIABLE", 0)
    return request.param


@pytest.fixture
def lanes(monkeypatch):
    """Send loads that need an LP to the lanes, however few they are."""
    monkeypatch.setattr(small_lps, "LEAST_FOR_LANES", 1)


@pytest.fixture
def failing_lanes(monkeypatch):
    """Make every eighth lane give a wrong answer, and say that it is not proven."""
    solve = method.solve

    def spoilt(*arguments):
        x, proven, iterations = solve(*arguments)
        x[..., ::8], proven[..., ::8] = 0.5, False
        return x, proven, iterations

    monkeypatch.setattr(method, "solve", spoilt)


@pytest.fixture
def masters(monkeypatch):
    """The kinds of columns in each master that is made, which nothing public shows."""
    kinds = []

    def noted(*arguments):
        made = choice.make_columns(*arguments)
        kinds.append([type(own).__name__.removesuffix("Columns") for own in made])
        return made

    monkeypatch.setattr(master, "make_columns", noted)
    return kinds


@pytest.fixture
def data():
    """The folder of public data that docs/case-studies.md lists."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data is not in ../shared/data")
    return folder
