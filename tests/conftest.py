import os

import pytest
from hypothesis import settings

import xr_albedo

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def island():
    return xr_albedo.datasets.avhrr_pass()


@pytest.fixture(scope="session")
def sahel():
    return xr_albedo.datasets.sahel_day()
