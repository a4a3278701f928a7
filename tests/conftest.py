from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import pyomo_dr as dr

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def day():
    return dr.Horizon(24)


@pytest.fixture
def data():
    """The folder of public data that docs/case-studies.md lists."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data is not in ../shared/data")
    return folder
