"""Problems and markets with known answers, for the tests and the benchmarks."""

import os
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
MARKET_DATA = Path(os.environ.get("TCBP_TEST_DATA", FOLDER.parents[2] / "shared" / "data"))
