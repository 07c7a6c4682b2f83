"""The largest inputs that are read. Anything beyond them is refused before it is parsed."""

from tcbp.errors import DataError

MAX_BYTES = 256 << 20  # of a file, and of an archive or a workbook once unpacked
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 25_000_000
MAX_PREAMBLE = 1_000  # rows above the first row of data


def check_bytes(size: int, what: str = "the file") -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{what} is larger than the limit of {MAX_BYTES >> 20} MiB. "
            "Keep only the assets and dates that you need."
        )


def check_shape(rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for size, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise DataError(
                f"the table has more {what} than the limit of {limit:,}. "
                "Keep only the assets and dates that you need."
            )
