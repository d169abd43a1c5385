from pathlib import Path

import pytest
from hypothesis import settings

# Seeded, and with no deadline: the first example of a property may have to compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings, which is not part of the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the public recordings in ../shared/data")
    return SHARED_DATA
