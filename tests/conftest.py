from pathlib import Path

import pytest
from hypothesis import settings

import pybayesrr as rr

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

OUTSIDE_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture
def outside_data():
    """Other laboratories' files, which are not part of the project."""
    if not OUTSIDE_DATA.is_dir():
        pytest.skip("other laboratories' files are not in ../shared/data")
    return OUTSIDE_DATA


@pytest.fixture
def deep():
    """The paper's deep trap."""
    return rr.Trap("K41", depth="290 uK", waist="1.971 um", wavelength="790 nm")
