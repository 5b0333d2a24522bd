"""Violations, and how they are gathered."""

from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from gridopt.errors import MAX_FAULTS_OF_A_KIND, counted
from gridopt.network.quantities import snapshot_name

# Solvers keep rows to 1e-7 after scaling; summed over a large grid that stays well below these.
POWER_TOLERANCE = 1e-3  # MW
SETTING_TOLERANCE = 1e-6  # shares, degrees and per unit
COST_TOLERANCE = 1e-7  # of all cost terms together

# More threads would mostly wait for the interpreter, and each needs memory for its block.
MAX_THREADS = 4

# The dimensions of each variable that a result must hold.
Shapes = dict[str, tuple[str, ...]]
PROOF_SHAPES: Shapes = dict.fromkeys(("objective", "bound", "gap"), ())
COST_SHAPES: Shapes = PROOF_SHAPES | dict.fromkeys(("objective_without_devices", "saving"), ())


@dataclass(frozen=True)
class Violation:
    rule: str
    where: str
    excess: float  # by how much the rule is broken; NaN where that has no size
    unit: str

    def __str__(self) -> str:
        size = f", by {self.excess:.6g} {self.unit}".rstrip() if np.isfinite(self.excess) else ""
        return f"{self.rule}: {self.where}{size}"


@dataclass(frozen=True, repr=False)
class CheckReport:
    """True if the result holds. `rules` lists all that were tested.

    Each of the `violations` has a `rule`, `where`, `excess` and `unit`.
    After a check on AC, `ac` holds that power flow, if it converged, and `notes` sum it up.
    """

    violations: tuple[Violation, ...]
    rules: tuple[str, ...]
    notes: tuple[str, ...] = ()
    ac: xr.Dataset | None = field(default=None, compare=False)

    @property
    def ok(self) -> bool:
        """Whether there is no violation."""
        return not self.violations

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return "\n".join([f"The result holds. Checked: {', '.join(self.rules)}.", *self.notes])
        lines = [f"The result has {counted(len(self.violations), 'violation')}:"]
        for rule in dict.fromkeys(violation.rule for violation in self.violations):
            own = sorted((v for v in self.violations if v.rule == rule), key=lambda v: -np.nan_to_num(v.excess))
            lines += [f"- {violation}" for violation in own[:MAX_FAULTS_OF_A_KIND]]
            if len(own) > MAX_FAULTS_OF_A_KIND:
                lines.append(f"- {rule}: {len(own) - MAX_FAULTS_OF_A_KIND:,} more")
        return "\n".join([*lines, *self.notes])


class Findings:
    def __init__(self, threads: int = 1) -> None:
        """So many blocks of snapshots are checked at one time."""
        self._threads = min(threads, MAX_THREADS)
        self._violations: list[Violation] = []
        self._rules: dict[str, None] = {}

    def require(self, rule: str, excess: xr.DataArray, unit: str = "MW", tolerance: float = POWER_TOLERANCE) -> None:
        """`excess` must nowhere be above the tolerance. NaN is no pass."""
        self._rules[rule] = None
        values = np.asarray(excess.values, dtype=float)
        if values.max(initial=-np.inf) <= tolerance:
            return
        for position in np.argwhere(~(values <= tolerance)):
            self._violations.append(Violation(rule, _where(excess, position), float(values[tuple(position)]), unit))

    def forbid(self, rule: str, broken: xr.DataArray) -> None:
        self._rules[rule] = None
        if broken.values.any():
            self.require(rule, xr.where(broken, np.nan, 0.0), "")

    def in_blocks(self, check: Callable[[slice], CheckReport], blocks: list[slice]) -> None:
        """Take in the report of each block. Sending a block to another process takes longer than checking it."""
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(self._threads) as threads:
            for report in (threads.map if self._threads > 1 else map)(check, blocks):
                self._violations += report.violations
                self._rules |= dict.fromkeys(report.rules)

    def fail(self, rule: str, where: str) -> None:
        self._violations.append(Violation(rule, where, np.nan, ""))

    def report(self) -> CheckReport:
        return CheckReport(tuple(self._violations), tuple(self._rules))


def _where(values: xr.DataArray, position: np.ndarray) -> str:
    labels = {str(dim): values[dim].values[index] for dim, index in zip(values.dims, position, strict=True)}
    if values.sizes.get("scenario") == 1:
        del labels["scenario"]
    moment = f"at {snapshot_name(labels.pop('time'))}" if "time" in labels else ""
    return " ".join([*(f'{dim} "{label}"' for dim, label in labels.items()), moment]).strip() or "the whole result"


@dataclass(frozen=True)
class Checker:
    """What a problem's result must hold, and what is then checked."""

    shapes: Callable[[xr.Dataset, Mapping[str, Any]], Shapes]  # given the network and the study
    keys: Collection[str]
    check: Callable[[xr.Dataset, xr.Dataset, Mapping[str, Any], Findings], None]
    takes_studied: bool = False  # whether `check` gets the network before anything is built
