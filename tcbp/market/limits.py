"""The largest problems that are accepted, each well above real use."""

from tcbp.errors import DataError

MAX_ASSETS = 2_000
MAX_SCENARIOS = 5_000_000
MAX_CELLS = 40_000_000  # scenarios times assets: 320 MB an array
MAX_HORIZON = 5_000
MAX_REGIMES = 100
MAX_CONSTRAINTS = 10_000


def check_size(scenarios: int, assets: int) -> None:
    """Refuse a table of returns beyond the limits, before any work is spent on it."""
    if assets > MAX_ASSETS:
        raise DataError(
            f"{assets:,} assets are more than the limit of {MAX_ASSETS:,}. Select fewer, and "
            "check that each asset is a column and each scenario a row."
        )
    if scenarios > MAX_SCENARIOS:
        raise DataError(
            f"{scenarios:,} scenarios are more than the limit of {MAX_SCENARIOS:,}. Use fewer."
        )
    if scenarios * assets > MAX_CELLS:
        raise DataError(
            f"{scenarios:,} scenarios of {assets:,} assets are more than the limit of "
            f"{MAX_CELLS:,} returns. Use fewer scenarios or fewer assets."
        )
