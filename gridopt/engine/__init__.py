"""Runs independent tasks on dask: on the active `Client`, on this machine's cores, or here if that is quicker."""

import gc
import logging
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from itertools import chain, islice
from typing import Any, Self

from gridopt.errors import NoSolutionError

logger = logging.getLogger(__name__)

# Workers take some seconds to start, so they are started only for work that would take longer than this here.
WORTH_SECONDS = 20.0

# A sweep of all objects takes about a tenth of a second, so it waits until the process has grown by so many bytes.
GROWTH_BETWEEN_SWEEPS = 150e6

_memory_after_sweep = [0]
_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


def in_task() -> bool:
    """Inside a task, work is not spread any further, and solvers keep to one thread."""
    return _in_task.get()


def collect_rarely() -> None:
    """For gridopt's own processes. The solver stack is millions of lasting objects, and sweeping them takes long."""
    gc.set_threshold(200_000, 10, 10)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Engine:
    """Use it in a `with` block, at whose end the workers that it started are stopped.

    A task runs alike wherever it runs, so results do not depend on the number of workers.
    """

    def __init__(self, workers: int | None = None, threads: int | None = None, *, at_once: bool = False) -> None:
        """`threads` is what each task's solver takes. Unless `at_once`, workers start only when they would pay."""
        self.workers = workers or max(cores() // (threads or 1), 1)
        self._at_once, self._stack, self._client = at_once, ExitStack(), None
        self._shared: tuple[Any, Any] | None = None
        if in_task() or workers == 1:
            self.workers = 1
        elif "distributed" in sys.modules:
            from gridopt.engine.cluster import active_client

            self._client = active_client()

    def __enter__(self) -> Self:
        from threadpoolctl import threadpool_limits

        self._stack.enter_context(threadpool_limits(1, "blas"))  # gridopt's matrices are too small to share out
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def width(self) -> int:
        """How many tasks run at one time."""
        return max(sum(self._client.nthreads().values()), 1) if self._client else 1

    def map(
        self, function: Callable[[Any, Any], Any], shared: Any, tasks: Iterable[Any], count: int, rounds: int = 1
    ) -> Iterator[tuple[int, Any]]:
        """The position of each of the `count` tasks with `function(shared, task)`, or its exception, as they finish.

        Tasks are taken only shortly before they start. `rounds` says how many calls like this one are to come.
        """
        numbered, worth = enumerate(tasks), self._at_once and count > 1
        for position, task in numbered if self._client is None else ():
            if worth and self.workers > 1:
                from gridopt.engine.cluster import local_client

                logger.info("Starting %d workers", workers := min(self.workers, count))
                self._client = self._stack.enter_context(local_client(workers))
                numbered = chain([(position, task)], numbered)  # type: ignore[assignment]
                break
            began = time.perf_counter()
            yield position, _run(function, shared, task)
            left = count * rounds - position - 1
            worth = left > 1 and left * (time.perf_counter() - began) > WORTH_SECONDS
            self._at_once |= worth
        if self._client is not None:
            yield from self._map_on_workers(function, shared, numbered)

    def _map_on_workers(self, function: Callable, shared: Any, numbered: Iterator) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker, as_completed

        assert self._client
        client, positions, running = self._client, dict[Any, int](), as_completed(loop=self._client.loop)
        if self._shared is None or self._shared[0] is not shared:
            # As a task's result, and not scattered, it is made again if its worker dies.
            self._shared = shared, self._submit(_Parcel.open, _Parcel(shared))
        try:
            while True:
                for position, task in islice(numbered, max(2 * self.width + 2 - len(positions), 0)):
                    future = self._submit(_run_remotely, function, self._shared[1], _Parcel(task))
                    positions[future] = position
                    running.add(future)
                if not positions:
                    return
                future = next(running)
                try:
                    value, warnings = future.result()
                except KilledWorker:
                    value, warnings = WorkerDiedError(), []
                except Exception as error:  # the workers lack gridopt, say
                    value, warnings = error, []
                for warning in warnings:
                    logger.warning("%s", warning)
                yield positions.pop(future), value
        finally:
            client.cancel(list(positions))

    def _submit(self, function: Callable, *arguments: Any) -> Any:
        """A task is as large as its part of the network. dask would warn of that, to no use."""
        import dask

        assert self._client
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            return self._client.submit(function, *arguments, pure=False)

    def all(self, function: Callable[[Any, Any], Any], shared: Any, tasks: list[Any], rounds: int = 1) -> list[Any]:
        """The results in order. The first exception is raised."""
        values = {}
        for position, value in self.map(function, shared, tasks, len(tasks), rounds):
            if isinstance(value, Exception):
                raise value
            values[position] = value
        return [values[position] for position in range(len(tasks))]


class WorkerDiedError(NoSolutionError):
    def __str__(self) -> str:
        return "A task killed its workers again and again, most likely for lack of memory. Use fewer workers."


class _Parcel:
    """An argument as bytes. dask would else search it for tasks, and unpack and pack it again in the scheduler."""

    def __init__(self, content: Any) -> None:
        import cloudpickle

        self._packed = cloudpickle.dumps(content)

    def open(self) -> Any:
        return pickle.loads(self._packed)


@contextmanager
def _as_task() -> Iterator[None]:
    token = _in_task.set(True)
    try:
        yield
    finally:
        _in_task.reset(token)


def _run(function: Callable[[Any, Any], Any], shared: Any, task: Any) -> Any:
    from threadpoolctl import threadpool_limits

    with _as_task(), threadpool_limits(1, "blas"):
        try:
            return function(shared, task)
        except Exception as error:
            return error
        finally:
            free_dead_models()


def free_dead_models() -> None:
    """A model is large and refers to itself, while Python's collector goes by the number of objects alone."""
    import psutil

    gc.collect(1)
    if psutil.Process().memory_info().rss > _memory_after_sweep[0] + GROWTH_BETWEEN_SWEEPS:
        gc.collect()
        _memory_after_sweep[0] = psutil.Process().memory_info().rss


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread, self.messages = threading.get_ident(), list[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())


def _run_remotely(function: Callable[[Any, Any], Any], shared: Any, task: _Parcel) -> tuple[Any, list[str]]:
    """With its warnings, which would else stay in the worker's log."""
    library, warnings = logging.getLogger("gridopt"), _Warnings()
    library.addHandler(warnings)
    try:
        return _run(function, shared, task.open()), warnings.messages
    finally:
        library.removeHandler(warnings)
