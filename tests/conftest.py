import os

import pytest
from hypothesis import settings

from tests.support.scoring import REFERENCE_DATA

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data. Without it a test skips, except in CI, where it fails."""
    folder = REFERENCE_DATA
    if not (folder / "truth").is_dir():
        complain = pytest.fail if os.environ.get("ADCS_REQUIRE_REFERENCE_DATA") else pytest.skip
        complain(f"no reference data in {folder}; set ADCS_REFERENCE_DATA")
    return folder
