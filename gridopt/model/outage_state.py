"""The state after the outages, in which corrective devices take new settings.

Each (snapshot, outage) has variables of its own. Its rows enter the model once that outage is a problem. Until then a
device holds its setting; a variable reactance idles, since that is linear and holding its setting is not.
"""

from collections.abc import Iterator

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import ConstraintBase

from gridopt.errors import InputError
from gridopt.model.algebra import Expression
from gridopt.model.grid_model import GridModel
from gridopt.model.raw.rows import add_inequalities
from gridopt.model.raw.shortcuts import constraint_terms, terms_of
from gridopt.model.raw.terms import Coords, Terms
from gridopt.model.sources import flat
from gridopt.model.state import Installation
from gridopt.solver.solution import Solution

MAX_SETTINGS = 5_000_000


class OutageState:
    """A `State` over (scenario, time, outage). In its arrays, the devices of all kinds stand side by side."""

    def __init__(self, model: GridModel, outages: pd.Index, rating: xr.DataArray, corrective: bool) -> None:
        """No flow exceeds `rating` after an outage. Unless the devices are `corrective`, they hold their settings."""
        self._model = model
        self._outages = outages
        self._inequalities: list[Terms] = []  # each is ≤ 0
        self._flows: list[Terms] = []
        self.active = np.zeros((model.weight.size, outages.size), dtype=bool)

        intact = {kind: part for kind, part in model.wiring.installations.items() if corrective or part.follows_flows}
        lines = model.data.indexes["line"]
        self.lines = np.array([lines.get_loc(line) for part in intact.values() for line in part.lines], dtype=int)
        if self.active.size * self.lines.size > MAX_SETTINGS:
            raise InputError(
                f"Corrective settings for so many snapshots, outages and devices would be over {MAX_SETTINGS:,}. "
                "List fewer outages."
            )
        self.installations = {kind: part.after_outages(self, rating) for kind, part in intact.items()}

        self._megawatts = np.ones(self.lines.size)
        self._holds = np.ones(self.lines.size, dtype=bool)
        self._before = np.zeros((model.weight.size, self.lines.size), dtype=int)
        self._after = np.zeros((*self.active.shape, self.lines.size), dtype=int)
        for before, (after, columns) in zip(intact.values(), self._columns(), strict=True):
            self._megawatts[columns] = after.megawatts
            self._holds[columns] = after.holds_through_outages
            self._before[:, columns] = flat(before.control.labels)
            self._after[..., columns] = after.control.labels.values.reshape(*self.active.shape, -1)

    def _columns(self) -> Iterator[tuple[Installation, slice]]:
        """Each kind, and where its devices stand."""
        start = 0
        for part in self.installations.values():
            yield part, slice(start, start + part.lines.size)
            start += part.lines.size

    @property
    def coords(self) -> Coords:
        return self._model.coords | {"outage": self._outages}

    def add_setting(
        self, lower: xr.DataArray, upper: xr.DataArray, *, name: str, integer: bool = False
    ) -> linopy.Variable:
        dim = str(upper.dims[-1])
        coords = self.coords | {dim: upper.indexes[dim]}
        sizes = {each: index.size for each, index in coords.items()}
        lower, upper = (xr.DataArray(end.variable.set_dims(sizes), coords) for end in (lower, upper))
        return self._model.linopy.add_variables(
            lower, upper, name=self._model.fresh_name(f"outage_{name}"), integer=integer
        )

    def add_constraints(self, constraint: ConstraintBase, *, name: str) -> None:
        terms, sign = constraint_terms(constraint)
        if sign != ">=":
            self._inequalities.append(terms)
        if sign != "<=":
            self._inequalities.append(terms.negated())

    def insert(self, power: Expression) -> None:
        """Nothing is kept: the flows after an outage follow from the change of each control."""

    def define_flow(self, flow: linopy.LinearExpression, *, name: str) -> None:
        self._flows.append(terms_of(flow))

    def activate(self, snapshots: np.ndarray, outages: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, Terms]]:
        """Add the rows of those (snapshot, outage) pairs that have none yet.

        Gives the flows that are still to be defined: each case's snapshot and outage, and terms over (case, line).
        """
        snapshots, outages = np.unique([snapshots, outages], axis=1)
        is_new = ~self.active[snapshots, outages]
        snapshots, outages = snapshots[is_new], outages[is_new]
        if not (self.lines.size and snapshots.size):
            return []
        self.active[snapshots, outages] = True
        scenarios, times = np.divmod(snapshots, self._model.data.sizes["time"])
        cases = {"scenario": scenarios, "time": times, "outage": outages}
        if self._inequalities:
            rows = [terms.at(cases) for terms in self._inequalities]
            add_inequalities(self._model.linopy, self._model.fresh_name("outage_devices"), rows)
        return [(snapshots, outages, flow.at(cases)) for flow in self._flows]

    def changes(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """The change of each insertion in MW: at rest, over (snapshot, device); and corrected, for each outage."""
        assert solution.primal is not None
        before, after = solution.primal[self._before], solution.primal[self._after]
        at_rest = -before * ~self._holds * self._megawatts
        return at_rest, (after - before[:, None]) * self._megawatts

    def change_terms(
        self, snapshots: np.ndarray, outages: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """factors·change, as coefficients and labels."""
        scaled = factors * self._megawatts
        return np.hstack([scaled, -scaled]), np.hstack([self._after[snapshots, outages], self._before[snapshots]])

    def directions(self, solution: Solution, flows: np.ndarray) -> dict[str, np.ndarray]:
        """The integer variables that agree with the flows (snapshot, outage, device) after the outages."""
        found: dict[str, np.ndarray] = {}
        for part, columns in self._columns():
            found |= part.directions(solution, flows[..., columns].reshape(part.control.shape))
        return found

    def settings(self, solution: Solution, acts: np.ndarray, flows: np.ndarray) -> dict[str, xr.DataArray]:
        """Each setting after each outage, on the lines that have a device. The devices rest unless it says `acts`."""
        assert solution.primal is not None
        at_rest = solution.primal[self._before] * self._holds
        controls = np.where(acts[..., None], solution.primal[self._after], at_rest[:, None])
        equipped = self._model.data.indexes["line"][np.unique(self.lines)]
        totals: dict[str, xr.DataArray] = {}
        for part, columns in self._columns():
            coords, shape = self.coords | {"line": part.lines}, part.control.shape
            control, flow = (xr.DataArray(each[..., columns].reshape(shape), coords) for each in (controls, flows))
            for name, setting in part.settings(control, flow).items():
                totals[name] = setting.reindex(line=equipped, fill_value=0.0) + totals.get(name, 0.0)
        return {f"outage_{name}": total.rename(line="device_line") for name, total in totals.items()}
