"""Keeping BLAS on one thread while a search runs.

A search makes many small products. On those, the thread pools of NumPy's and SciPy's libraries
fight for the cores and cost several times what they gain. More threads also add in another order,
which would tie a run's numbers to the machine.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limit = ExitStack()
_holders: list[None] = []


@cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which is found only once loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The setting is the whole process's, so the last caller to leave restores it."""
    with _lock:
        if not _holders:
            _limit.enter_context(_pools().limit(limits=1))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()
