"""The cases that have variables of their own, for what devices insert and generators change after the outage."""

from collections.abc import Callable, Iterator, Sequence

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import ConstraintBase

from gridopt.model.algebra import Expression
from gridopt.model.grid_model import GridModel
from gridopt.model.raw.terms import Coords, Terms, expression_of, terms_of
from gridopt.model.security.redispatch import Redispatch
from gridopt.model.state import Installation, Selected
from gridopt.network.quantities import by_snapshot
from gridopt.solver.solution import Fixed


class Batch:
    """The state of some cases that enter the model together."""

    def __init__(self, model: GridModel, snapshots: np.ndarray, lost_lines: Sequence[np.ndarray]) -> None:
        self._model, self.snapshots, self.lost_lines = model, snapshots, lost_lines
        self._scenarios, self._times = np.divmod(snapshots, model.data.sizes["time"])
        self.flows: list[Terms] = []  # over (case, line); each is still to be set equal to the flow on its line
        self.installations: dict[str, Installation] = {}

    @property
    def coords(self) -> Coords:
        return {"case": pd.RangeIndex(self.snapshots.size, name="case")}

    def at(self, intact: Selected) -> Selected:
        if isinstance(intact, xr.DataArray):
            dim = intact.dims[-1]
            return xr.DataArray(intact.values[self._scenarios, self._times], self.coords | {dim: intact.indexes[dim]})
        return expression_of(intact.model, terms_of(intact).at({"scenario": self._scenarios, "time": self._times}))

    def add_setting(
        self, lower: xr.DataArray, upper: xr.DataArray, *, name: str, integer: bool = False
    ) -> linopy.Variable:
        dim = str(upper.dims[-1])
        coords = self.coords | {dim: upper.indexes[dim]}
        sizes = {each: index.size for each, index in coords.items()}
        lower, upper = (xr.DataArray(end.variable.set_dims(sizes), coords) for end in (lower, upper))
        name = self._model.fresh_name(f"outage_{name}")
        return self._model.linopy.add_variables(lower, upper, name=name, integer=integer)

    def add_constraints(
        self, constraint: ConstraintBase, *, name: str, mask: xr.DataArray | None = None
    ) -> ConstraintBase:
        return self._model.add_constraints(constraint, name=f"outage_{name}", mask=mask)

    def insert(self, power: Expression) -> None:
        """Nothing is kept: the flows after an outage follow from the change of each insertion."""

    def define_flow(self, flow: linopy.LinearExpression, *, name: str) -> None:
        self.flows.append(terms_of(flow))


class Cases:
    """Its arrays have a row for each case in the model. The devices of all kinds stand side by side in columns."""

    def __init__(
        self,
        model: GridModel,
        lost_lines: Sequence[np.ndarray],
        redispatch: Redispatch,
        rating: xr.DataArray,
        corrective: bool,
        follows_flows: bool,
    ) -> None:
        """No flow exceeds `rating` after an outage. Unless the devices are `corrective`, they hold their settings.

        Unless it `follows_flows`, the LODFs hold what a device with a held setting does after an outage.
        """
        self._model, self._lost_lines, self._rating, self.redispatch = model, lost_lines, rating, redispatch
        parts = model.wiring.installations.items()
        self.intact = {kind: part for kind, part in parts if corrective or (follows_flows and part.follows_flows)}
        self.batches: list[Batch] = []
        self.capacities: dict[str, Callable[[Installation], None]] = {}  # by kind: what limits it to what is built

        known = model.data.indexes["line"]
        self.lines = np.array([known.get_loc(line) for part in self.intact.values() for line in part.lines], dtype=int)
        self.megawatts, self.sets_reactance = np.ones(self.lines.size), np.zeros(self.lines.size, dtype=bool)
        self.before = np.zeros((model.weight.size, self.lines.size), dtype=int)  # the labels of the intact insertions
        for _, part, columns in self.kinds():
            self.megawatts[columns], self.sets_reactance[columns] = part.megawatts, part.sets_reactance
            self.before[:, columns] = by_snapshot(part.inserted.labels)

        self.number = np.full((model.weight.size, len(lost_lines)), -1, dtype=np.int32)  # by snapshot and outage
        self.snapshots, self.outages, self.last_label = np.zeros((3, 0), dtype=int)
        self.after, self.integers = np.zeros((2, 0, self.lines.size), dtype=int)
        self.changes = np.zeros((0, redispatch.pool_buses.size), dtype=int)

    @property
    def can_act(self) -> bool:
        """Whether a case has any variables."""
        return bool(self.lines.size or self.redispatch.generators.size)

    def kinds(self) -> Iterator[tuple[str, Installation, slice]]:
        """Each kind in the intact grid, and its columns."""
        start = 0
        for kind, part in self.intact.items():
            yield kind, part, slice(start, start + part.lines.size)
            start += part.lines.size

    def is_idle(self, fixed: Fixed) -> np.ndarray:
        """(snapshot, device). One that is fixed at idle in the intact grid is idle after the outages too."""
        is_idle = np.zeros(self.before.shape, dtype=bool)
        for _, part, columns in self.kinds():
            if not isinstance(values := fixed.get(str(part.control.name), np.nan), tuple):
                is_idle[:, columns] = (
                    (values == 0) if np.ndim(values) == 0 else np.reshape(values, (len(is_idle), -1)) == 0
                )
        return is_idle

    def add(self, snapshots: np.ndarray, outages: np.ndarray) -> Batch:
        """Give these cases, none of which is in the model yet, their variables and the rows of their blocks."""
        batch = Batch(self._model, snapshots, self._lost_lines)
        after, integers = np.full((2, snapshots.size, self.lines.size), -1)
        for kind, intact, columns in self.kinds():
            part = batch.installations[kind] = intact.after_outages(batch, self._rating)
            after[:, columns] = part.inserted.labels.values
            if intact.decision_name:
                integers[:, columns] = part.decision.labels.values
            if kind in self.capacities:
                self.capacities[kind](part)
        changes = np.zeros((snapshots.size, 0), dtype=int)
        if self.redispatch.generators.size:
            changes = self.redispatch.add_to(batch, snapshots, outages)
        self.number[snapshots, outages] = self.snapshots.size + np.arange(snapshots.size)
        self.snapshots, self.outages = np.append(self.snapshots, snapshots), np.append(self.outages, outages)
        self.after, self.integers = np.vstack([self.after, after]), np.vstack([self.integers, integers])
        self.changes = np.vstack([self.changes, changes])
        self.last_label = np.append(self.last_label, np.hstack([after, changes]).max(axis=1))
        self.batches.append(batch)
        return batch
