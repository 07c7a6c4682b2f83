"""Running independent tasks in this process, in several through joblib, or on a Dask cluster."""

from __future__ import annotations

import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, TypeVar

from dcopt.threads import one_thread
from tcbp.errors import DataError, DataWarning
from tcbp.market import checks, mistakes, names

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Outcome = tuple[Any, list[Warning]]

CONNECT_SECONDS = 15
MOST_WARNINGS = 3
# Thread limits and warning filters belong to a whole process, and a Dask worker may have threads.
_ALONE = threading.Lock()


@dataclass(frozen=True)
class Runner:
    """Where tasks run, and whether a bar on standard error shows their progress.

    Attributes:
        workers: Processes on this machine; -1 for one a processor.
        scheduler: The address of a Dask scheduler, or a ``distributed.Client``.
    """

    workers: int = 1
    scheduler: Any = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers != -1:
            checks.integer(self.workers, "workers (or -1 for all processors)", 1)
        if self.scheduler is not None and self.workers != 1:
            raise DataError(
                "a Dask cluster has its own workers. Pass workers= or scheduler=, not both."
            )

    def map(
        self, job: Callable[[Task], Answer], tasks: Sequence[Task], description: str
    ) -> Generator[Answer, None, None]:
        """Yield ``job(task)`` in the tasks' order, and at the end repeat the jobs' warnings."""
        source = self._on_joblib if self.scheduler is None else self._on_dask
        caught: dict[str, Warning] = {}
        with closing(source(job, tasks)) as outcomes:
            for answer, raised in self._tracked(outcomes, len(tasks), description):
                caught |= {str(warning): warning for warning in raised}
                yield answer
        for warning in list(caught.values())[:MOST_WARNINGS]:
            if isinstance(warning, DataWarning):
                mistakes.warn(str(warning))
            else:
                warnings.warn(warning, stacklevel=3)
        if len(caught) > MOST_WARNINGS:
            mistakes.warn(f"further warnings are not shown: {len(caught) - MOST_WARNINGS}.")

    def _tracked(self, outcomes: Iterable[Outcome], total: int, label: str) -> Iterable[Outcome]:
        if not self.progress:
            return outcomes
        from rich.console import Console
        from rich.progress import track

        return track(outcomes, label, total, console=Console(stderr=True))

    def _on_joblib(self, job: Any, tasks: Sequence[Any]) -> Generator[Outcome, None, None]:
        from joblib import Parallel, delayed, effective_n_jobs

        workers = min(effective_n_jobs(int(self.workers)), len(tasks))
        parallel = Parallel(workers, return_as="generator", max_nbytes=None)
        yield from parallel(delayed(_run)(task, job) for task in tasks)

    def _on_dask(self, job: Any, tasks: Sequence[Any]) -> Generator[Outcome, None, None]:
        with ExitStack() as stack:
            client = _client(self.scheduler, stack)
            futures = deque(client.map(_run_alone, tasks, job=job, pure=False))
            stack.callback(lambda: client.cancel(list(futures)))
            while futures:
                yield futures.popleft().result()


def _client(scheduler: Any, stack: ExitStack) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise DataError(
            "a scheduler needs Dask, which is not installed. Run: pip install 'dcopt[dask]'"
        ) from None
    if isinstance(scheduler, Client):
        return scheduler
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise DataError(
            "scheduler must be the address that `dask scheduler` prints, or a distributed.Client."
        )
    try:
        return stack.enter_context(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise DataError(
            f"cannot reach a Dask scheduler at {names.printable(scheduler)} ({error}). Check the "
            "address, and that the scheduler is running."
        ) from error


def _run(task: Any, job: Any) -> Outcome:
    with one_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        answer = job(task)
    return answer, [record.message for record in caught if isinstance(record.message, Warning)]


def _run_alone(task: Any, job: Any) -> Outcome:
    with _ALONE:
        return _run(task, job)
