"""One pass over all snapshots under one plan, in blocks that dask may spread over workers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil, inf
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gridopt.engine import Engine
from gridopt.investment.blocks import Block, Form, Setup, Task, solve_block
from gridopt.network.coupling import independent_runs, is_coupled
from gridopt.operations.horizon import Portion, max_independent_snapshots
from gridopt.solver.settings import Clock

# A search takes about this many passes, which decides whether starting workers pays.
USUAL_PASSES = 15
NO_LIMITS = pd.DataFrame({name: np.zeros(0, int) for name in ("scenario", "time", "outage", "line", "sign")})


@dataclass(frozen=True)
class Pass:
    """What the blocks found. Arrays have a row for each of `snapshots`, as in `Block`."""

    plan: np.ndarray
    form: Form
    is_exact: bool
    is_coupled: bool  # whether the snapshots of a run were solved together
    total: float  # the cost of all snapshots, those that needed no solve too; inf if any is infeasible
    snapshots: np.ndarray
    is_feasible: np.ndarray
    cost: np.ndarray
    slopes: sparse.csr_array
    prices: np.ndarray
    earned: np.ndarray
    doubt: float = 0.0  # by how much the total may be too high

    def as_dataset(self) -> xr.Dataset:
        variables = {
            "plan": ("unit", self.plan),
            **{name: ("row", getattr(self, name)) for name in ("snapshots", "is_feasible", "cost")},
            **{name: (("row", "battery"), getattr(self, name)) for name in ("prices", "earned")},
            **{name: ("entry", getattr(self.slopes, name)) for name in ("data", "indices")},
            "indptr": ("start", self.slopes.indptr),
        }
        facts = {"form": self.form.name, "exact": int(self.is_exact), "coupled": int(self.is_coupled)}
        return xr.Dataset(variables, attrs=facts | {"total": self.total, "doubt": self.doubt})

    @classmethod
    def of_dataset(cls, saved: xr.Dataset) -> Self:
        arrays, facts = {str(name): variable.values for name, variable in saved.items()}, saved.attrs
        entries = arrays.pop("data"), arrays.pop("indices"), arrays.pop("indptr")
        return cls(
            form=Form[facts["form"]],
            is_exact=bool(facts["exact"]),
            is_coupled=bool(facts["coupled"]),
            total=float(facts["total"]),
            doubt=float(facts["doubt"]),
            slopes=sparse.csr_array(entries, shape=(saved.sizes["row"], saved.sizes["unit"])),
            **arrays,
        )


class Passes:
    """Runs passes, and hands the limits that bound in one to the next."""

    def __init__(self, setup: Setup, engine: Engine) -> None:
        self.setup, self._engine = setup, engine
        spec = setup.catalogue.spec
        data = spec.network.data
        self._shape = data.sizes["scenario"], data.sizes["time"]
        self.is_coupled = spec.commits or is_coupled(data)
        scenarios = np.arange(data.sizes["scenario"])
        groups = [scenarios] if spec.commits and spec.shares_commitment else scenarios[:, None]
        self._coupled_portions = [Portion(group, run, True) for group in groups for run in independent_runs(data)]
        self.limits = self._best_limits = NO_LIMITS
        self._best = inf
        self.solved = 0  # the snapshots solved so far, as a measure of effort

    def periods(self, coupled: bool) -> np.ndarray:
        """For each snapshot, the number of its period. Periods do not bear on each other once the plan is fixed."""
        periods = np.arange(self._shape[0] * self._shape[1])
        if coupled:
            for number, portion in enumerate(self._coupled_portions):
                periods[self.snapshots_of(portion)] = number
        return periods

    def run(self, plan: np.ndarray, form: Form, clock: Clock, known: np.ndarray | None = None) -> Pass | None:
        """None if the clock runs out. `known` has the cost of the snapshots that need no solve, and NaN elsewhere."""
        catalogue = self.setup.catalogue
        coupled = self.is_coupled or bool((plan & catalogue.of_kind("battery")).any())
        if known is None or coupled:
            known = np.full(self._shape[0] * self._shape[1], np.nan)
        elif not np.isnan(known).any():  # a pass has at least one block
            known = np.append(np.nan, known[1:])
        portions = self.portions(plan, form, coupled, np.isnan(known))
        blocks = self._solve(plan, form, portions, clock)
        if blocks is None:
            return None
        rows = [self.snapshots_of(portion) for portion in portions]
        order = np.argsort(np.concatenate(rows))
        is_feasible = np.repeat([block.is_feasible for block in blocks], [each.size for each in rows])
        cost = np.concatenate([block.cost for block in blocks])
        total = float(cost.sum() + np.nansum(known)) if is_feasible.all() else inf
        self.solved += cost.size
        if form is not Form.COPPER_PLATE:
            self._carry_limits(blocks, total + catalogue.cost[plan].sum())
        return Pass(
            plan,
            form,
            all(block.is_exact for block in blocks),
            coupled,
            total,
            np.concatenate(rows)[order],
            is_feasible[order],
            cost[order],
            sparse.vstack([block.slopes for block in blocks], format="csr")[order],
            np.vstack([block.prices for block in blocks])[order],
            np.vstack([block.earned for block in blocks])[order],
        )

    def snapshots_of(self, portion: Portion) -> np.ndarray:
        return (portion.scenario[:, None] * self._shape[1] + portion.time).ravel()

    def portions(self, plan: np.ndarray, form: Form, coupled: bool, wanted: np.ndarray) -> list[Portion]:
        """The blocks that cover the `wanted` snapshots."""
        scenarios, times = map(np.arange, self._shape)
        if coupled:
            return self._coupled_portions
        catalogue = self.setup.catalogue
        spec = replace(catalogue.spec, devices=catalogue.devices(plan))
        size = max_independent_snapshots(spec, self.setup.options, has_binaries=form is Form.LOCAL)
        return [
            Portion(scenarios[[scenario]], chunk, True)
            for scenario, own in enumerate(wanted.reshape(self._shape))
            if own.any()
            for chunk in np.array_split(times[own], ceil(own.sum() / size))
        ]

    def _solve(self, plan: np.ndarray, form: Form, portions: list[Portion], clock: Clock) -> list[Block] | None:
        time = self.setup.catalogue.spec.network.data.indexes["time"]
        limits = NO_LIMITS if form is Form.COPPER_PLATE else self.limits
        positions = time.get_indexer(limits["time"]) if len(limits) else np.zeros(0, int)

        def tasks() -> Iterator[Task]:
            for portion in portions:
                yield Task(plan, form, portion, limits[np.isin(positions, portion.time)], clock)

        blocks: dict[int, Block] = {}
        for number, block in self._engine.map(solve_block, self.setup, tasks(), len(portions), USUAL_PASSES):
            if isinstance(block, Exception):
                raise block
            if block is None or (clock.expired and len(blocks) + 1 < len(portions)):
                return None
            blocks[number] = block
            clock.in_solver += block.solver_time
        return [blocks[number] for number in range(len(portions))]

    def _carry_limits(self, blocks: list[Block], objective: float) -> None:
        """The next plan is likely to be near this one or near the best one."""
        found = _together([block.limits for block in blocks])
        if objective <= self._best:
            self._best, self._best_limits = objective, found
        self.limits = _together([found, self._best_limits]).drop_duplicates()


def _together(tables: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else NO_LIMITS
