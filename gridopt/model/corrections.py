"""The settings that devices take after each outage, if they are corrective.

Each (snapshot, outage) has variables of its own, which enter the model once that outage is a problem. Until then a
device keeps its setting; a variable reactance idles, since that is linear and keeping its setting is not.
"""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.assets.bounded import BoundedSettings
from gridopt.assets.variable_reactance import ZERO_FLOW, Reactances
from gridopt.errors import InputError, listing
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_array_rows
from gridopt.model.sources import flat
from gridopt.solver.live import Fixed
from gridopt.solver.solution import Solution

MOST_SETTINGS = 5_000_000


class Corrections:
    """Arrays run over the devices of all kinds, side by side. Without `corrective` there are none."""

    def __init__(self, model: GridModel, outages: pd.Index, limits: np.ndarray, corrective: bool) -> None:
        self._model, self._outages, known = model, outages, model.data.indexes["line"]
        self._parts = [
            part for part in model.wiring.installations if corrective and isinstance(part, BoundedSettings | Reactances)
        ]
        positions = [known.get_indexer(part.control.indexes["line"]) for part in self._parts]
        self.lines = np.concatenate([np.zeros(0, dtype=int), *positions])
        self.active = np.zeros((len(limits), outages.size), dtype=bool)
        if self.active.size * self.lines.size > MOST_SETTINGS:
            raise InputError(
                f"Corrective settings for so many snapshots, outages and devices would be over {MOST_SETTINGS:,}. "
                "List fewer outages."
            )
        self._owner = np.repeat(np.arange(len(positions)), [each.size for each in positions]).astype(int)
        self._is_reactance = np.array([isinstance(part, Reactances) for part in self._parts], dtype=bool)[self._owner]
        self.reactance_lines = self.lines[self._is_reactance]
        self.gate = np.full(self.lines.size, -1)  # a variable that is 0 where the device is not there
        self.variables: list[linopy.Variable] = []
        self._megawatts, self._reach = np.ones(self.lines.size), np.zeros((len(limits), self.lines.size))
        self._before, self._after = (
            np.zeros(self._reach.shape, dtype=int),
            np.zeros((*self.active.shape, self.lines.size), dtype=int),
        )
        for number, part in enumerate(self._parts):
            self._add(part, self._owner == number, limits[:, positions[number]])

    def _add(self, part: BoundedSettings | Reactances, own: np.ndarray, limits: np.ndarray) -> None:
        coords = self._model.snapshot_coords | {"outage": self._outages, "line": part.control.indexes["line"]}
        shape = [index.size for index in coords.values()]

        def add(name: str, least: float, most: np.ndarray, integer: bool = False) -> linopy.Variable:
            upper = xr.DataArray(np.broadcast_to(most.reshape(*shape[:2], 1, -1), shape), coords)
            return self._model.linopy.add_variables(least * upper, upper, name=f"outage_{name}", integer=integer)

        if isinstance(part, Reactances):
            if np.isinf(limits).any():
                raise InputError(
                    f"Line {listing(part.lines[np.isinf(limits).any(axis=0)])} has a corrective variable reactance and "
                    "no rating. Give it one."
                )
            self._reach[:, own], self._most_flow = (
                limits * np.maximum(part.capacitive.values, part.inductive.values),
                limits,
            )
            self._hull = (
                add("ahead", 0, limits),
                add("back", 0, limits),
                add("direction", 0, np.ones(limits.shape), True),
            )
        else:
            self._reach[:, own], self._megawatts[own] = flat(part.reach), part.megawatts.values
        self.variables.append(add(str(part.control.name), -1, self._reach[:, own]))
        self._before[:, own] = flat(part.control.labels)
        self._after[..., own] = self.variables[-1].labels.values.reshape(*self.active.shape, -1)

    @property
    def idle(self) -> Fixed:
        return {str(variable.name): 0.0 for variable in self.variables}

    def changes(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """The change of each insertion in MW: at rest, over (snapshot, device); and corrected, for each outage."""
        assert solution.primal is not None
        before, after = solution.primal[self._before], solution.primal[self._after]
        return -before * self._is_reactance, (after - before[:, None]) * self._megawatts

    def change_terms(
        self, snapshots: np.ndarray, outages: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """factors·change, as coefficients and labels."""
        scaled = factors * self._megawatts
        return np.hstack([scaled, -scaled]), np.hstack([self._after[snapshots, outages], self._before[snapshots]])

    def activate(
        self, snapshots: np.ndarray, outages: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None:
        """Confine the settings of these pairs. Gives the flows that variable reactances need defined."""
        snapshots, outages = np.unique([snapshots, outages], axis=1)
        new = ~self.active[snapshots, outages]
        snapshots, outages = snapshots[new], outages[new]
        if not (self.lines.size and snapshots.size):
            return None
        self.active[snapshots, outages] = True
        if (self.gate >= 0).any():
            after, reach = self._after[snapshots, outages], self._reach[snapshots]
            self._add_rows("outage_gate", [[(sign, after), (-reach, self.gate)] for sign in (1, -1)], 0.0)
        part = next((part for part in self._parts if isinstance(part, Reactances)), None)
        return self._add_hull(part, snapshots, outages) if part else None

    def _add_hull(
        self, part: Reactances, snapshots: np.ndarray, outages: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """As before an outage: the convex hull of both directions, which is exact once the direction is whole."""
        ahead, back, direction = (
            each.labels.values.reshape(*self.active.shape, -1)[snapshots, outages] for each in self._hull
        )
        inserted, most = self._after[snapshots, outages][:, self._is_reactance], self._most_flow[snapshots]
        cap, ind = part.capacitive.values, part.inductive.values
        rows = [
            [(1, ahead), (-most, direction), (0, back)],
            [(1, back), (most, direction), (0, ahead)],
            [(1, inserted), (-cap, ahead), (-ind, back)],
            [(-1, inserted), (-ind, ahead), (-cap, back)],
        ]
        self._add_rows("outage_hull", rows, np.array([0 * most, most, 0 * most, 0 * most]))
        return (
            snapshots.repeat(cap.size),
            outages.repeat(cap.size),
            np.tile(self.reactance_lines, snapshots.size),
            np.column_stack([ahead.ravel(), back.ravel()]),
        )

    def _add_rows(self, stem: str, kinds: list[list[tuple]], room: np.ndarray | float) -> None:
        """Kinds of rows with the same number of terms, each over (pair, device)."""
        shape, name = kinds[0][0][1].shape, self._model.fresh_name(stem)
        coefficients, labels = (
            np.concatenate(
                [np.stack([np.broadcast_to(term[side], shape).ravel() for term in terms], axis=-1) for terms in kinds]
            )
            for side in (0, 1)
        )
        add_array_rows(self._model.linopy, name, coefficients, labels, "<=", np.ravel(room))

    def settings(self, solution: Solution, acting: np.ndarray, flows: np.ndarray) -> dict[str, xr.DataArray]:
        """Each setting after each outage, on the lines that have a device. `flows` are theirs after it."""
        assert solution.primal is not None
        resting = solution.primal[self._before] * ~self._is_reactance
        values = np.where(acting[..., None], solution.primal[self._after], resting[:, None])
        equipped, column = np.unique(self.lines, return_inverse=True)
        coords = self._model.snapshot_coords | {
            "outage": self._outages,
            "device_line": self._model.data.indexes["line"][equipped].rename("device_line"),
        }
        settings: dict[str, np.ndarray] = {}
        for number, part in enumerate(self._parts):
            own = self._owner == number
            setting = values[..., own]
            if isinstance(part, Reactances):
                setting = (-setting / np.where(np.abs(flows[..., own]) > ZERO_FLOW, flows[..., own], np.inf)).clip(
                    -part.capacitive.values, part.inductive.values
                )
            settings.setdefault(f"outage_{part.setting}", np.zeros((*self.active.shape, equipped.size)))[
                ..., column[own]
            ] += setting
        return {
            name: xr.DataArray(each.reshape([index.size for index in coords.values()]), coords)
            for name, each in settings.items()
        }
