import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SHARED = Path(os.environ.get("ROTORWATCH_TEST_DATA", Path(__file__).parents[2] / "shared"))


@pytest.fixture(scope="session")
def shared():
    """The folder of OpenFAST records and field data, which is not part of the project."""
    if not (SHARED / "openfast").is_dir():
        pytest.skip("the reference recordings are absent; set ROTORWATCH_TEST_DATA")
    return SHARED
