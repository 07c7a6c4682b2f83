"""Settings and fixtures for every test."""

import os
from pathlib import Path

# One thread each: the tests run in parallel, and the matrices are small.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def market_data():
    """The folder of real downloads, which may not be redistributed."""
    from tests.cases import MARKET_DATA

    if not Path(MARKET_DATA).is_dir():
        pytest.skip(
            "the real price files are not redistributed; set TCBP_TEST_DATA to their folder"
        )
    return MARKET_DATA
