import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from harness import ROOT, absent

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare each garbage collection the walk over thousands of tests and their imports."""
    gc.freeze()


@pytest.fixture(scope="session")
def measured():
    """The folder of real transistor data, read in place."""
    folder = Path(os.environ.get("CELL_MEASURED_DATA", ROOT.parent / "shared" / "measured"))
    if not (folder / "reference.csv").exists():
        absent(f"no measured data in {folder}; set CELL_MEASURED_DATA")
    return folder.resolve()
