"""Tables of prices or returns, as people download and save them.

A file passes through ``text`` (bytes), ``grid`` (cells), ``block`` (where the table is),
``columns`` and ``header`` (what each column holds), ``kinds`` (prices or returns) and ``sampling``
(range, frequency and gaps). ``returns`` drives them.
"""

from tcbp.files.tables.returns import read_returns

__all__ = ["read_returns"]
