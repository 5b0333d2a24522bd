"""What the user asks of the solver, and the clock that ends a run."""

import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import inf
from types import FrameType
from typing import Any

from gridopt.engine import in_task

# For small MILPs, on which HiGHS's heuristics and restarts cost more than the branching that they save.
PLAIN_BRANCHING = {
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
    "mip_allow_restart": False,
}


@dataclass(frozen=True)
class SolverSettings:
    name: str = "highs"
    options: Mapping[str, Any] = field(default_factory=dict)
    threads: int | None = None
    seed: int = 0
    branch_and_cut: bool | None = None  # whether gridopt's own goes before HiGHS's; None leaves that to the options

    @property
    def leaves_branching_open(self) -> bool:
        """If not, the solver gets each MILP. So it does by default where the options steer how HiGHS branches."""
        is_wanted = not self.branching_options if self.branch_and_cut is None else self.branch_and_cut
        return self.name == "highs" and is_wanted

    @property
    def branching_options(self) -> list[str]:
        return [name for name in self.options if name.startswith("mip_")]

    @property
    def leaves_lps_open(self) -> bool:
        """False if the user names another solver, or steers how HiGHS solves an LP. That solver then gets it whole."""
        return self.name == "highs" and len(self.branching_options) == len(self.options)

    def with_defaults(self, highs_options: Mapping[str, Any]) -> "SolverSettings":
        """With options that suit one model, if the solver is HiGHS. The user's own win."""
        return replace(self, options={**highs_options, **self.options}) if self.name == "highs" else self


class Clock:
    """The time left of one call to a problem. Ctrl-C runs it out."""

    def __init__(self, time_limit: float | None = None) -> None:
        self.time_limit = inf if time_limit is None else time_limit
        self.in_solver = 0.0
        self._start, self._interrupt = time.perf_counter(), [False]

    @property
    def interrupted(self) -> bool:
        return self._interrupt[0]

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._interrupt[0] = value

    def share(self, fraction: float) -> "Clock":
        """A clock for a part of the work, with that share of the time left. It hears the same Ctrl-C."""
        part = Clock(max(self.time_limit - self.elapsed, 0.0) * min(fraction, 1.0))
        part._interrupt = self._interrupt
        return part

    @contextmanager
    def part(self, fraction: float) -> Iterator["Clock"]:
        """Such a share, whose time in the solver is then added to that of this clock."""
        own = self.share(fraction)
        try:
            yield own
        finally:
            self.in_solver += own.in_solver

    def until(self, deadline: float) -> "Clock":
        """A clock that runs out when this one has run for `deadline` seconds. It hears the same Ctrl-C."""
        part = self.share(1.0)
        part.time_limit = min(part.time_limit, deadline - self.elapsed)
        return part

    def __getstate__(self) -> dict[str, Any]:
        """Another machine counts from another origin."""
        return vars(self) | {"_start": time.time() - self.elapsed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _start=time.perf_counter() - max(time.time() - state["_start"], 0.0))

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(self.time_limit - self.elapsed, 0.0)

    @property
    def expired(self) -> bool:
        return self.remaining == 0

    @contextmanager
    def solving(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.in_solver += time.perf_counter() - began

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Inside, the first Ctrl-C stops the search and keeps its solution; the second one raises as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if in_task() or not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def stop(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def holding_back_interrupt() -> Iterator[list[KeyboardInterrupt]]:
    """An exception inside a solver's callback can crash the process. So it is listed, and raised at the end."""
    held, handler = list[KeyboardInterrupt](), signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield held
        return

    def hold(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except KeyboardInterrupt as interrupt:
            held.append(interrupt)

    signal.signal(signal.SIGINT, hold)
    try:
        yield held
    finally:
        signal.signal(signal.SIGINT, handler)
    if held:
        raise held[0]
