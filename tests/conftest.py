import os
from pathlib import Path

import pytest
from hypothesis import settings

# Seeded, and with no deadline: the first example of a property may have to compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Some tests run make, which would take over the flags of a make that runs the tests.
for name in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL"):
    os.environ.pop(name, None)

DATA = Path(os.environ.get("ECGSTREAM_DATA") or Path(__file__).parents[2] / "shared" / "data")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("needs the public recordings: set ECGSTREAM_DATA to their folder")
    return DATA
