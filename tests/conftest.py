import gc
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import pyomo_dr as dr
from pyomo_dr.decomposition import master
from pyomo_dr.decomposition.columns import choice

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
