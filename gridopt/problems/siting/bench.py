"""One live model with a device on each of some sites, of which any can be tried, or chosen."""

from dataclasses import replace
from math import inf

import numpy as np
import xarray as xr

from gridopt.algorithms.row_generation import Outcome, Search, Steps
from gridopt.assets.variable_reactance import DirectedReactances
from gridopt.model.rows import add_rows
from gridopt.operations.spec import OperationSpec, build
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock, SolverSettings
from gridopt.solver.solution import Solution, Status


class Bench:
    """`sites` is over (device, line), as are `prices`. With prices, the variable `placed` chooses up to `count`."""

    def __init__(
        self,
        spec: OperationSpec,
        sites: np.ndarray,
        settings: SolverSettings,
        clock: Clock,
        gap: float,
        count: int = 1,
        prices: np.ndarray | None = None,
    ) -> None:
        lines = spec.network.data.indexes["line"]
        devices = [device.on(lines[own]) for device, own in zip(spec.devices, sites, strict=True)]
        self._model = model = build(replace(spec, devices=devices, most_open=count))
        order = sorted(
            np.flatnonzero(sites.any(axis=1)), key=lambda number: (devices[number].stage, devices[number].kind)
        )
        self._parts = dict(zip(order, model.wiring.installations, strict=True))
        self._sites, self._corrections = sites, model.wiring.security and model.wiring.security.corrections
        self._reactances = next((part for part in self._parts.values() if isinstance(part, DirectedReactances)), None)
        if prices is not None:
            self._add_choice(count, prices)
        settings = settings.with_defaults(PLAIN_BRANCHING) if prices is None else settings
        self._search = Search(LiveModel(model.linopy, settings, clock), model.wiring.lazy, gap)

    def _add_choice(self, count: int, prices: np.ndarray) -> None:
        """|control| ≤ reach·placed, Σ placed ≤ count."""
        model = self._model
        coords = {"device": range(len(self._sites)), "line": model.data.indexes["line"]}
        placed = model.linopy.add_variables(0, xr.DataArray(1.0 * self._sites, coords), name="placed", integer=True)
        model.linopy.add_constraints(placed.sum() <= count, name="count")
        model.add_cost(placed * xr.DataArray(prices, coords))
        gates = [placed.labels.values[number, self._sites[number]] for number in self._parts]
        for gate, part in zip(gates, self._parts.values(), strict=True):
            for sign in (1, -1):
                add_rows(model.fresh_name("if_placed"), [(sign, part.control), (-part.reach, gate)], "<=")
        if self._corrections and self._corrections.lines.size:
            self._corrections.gate = np.concatenate(gates)

    def _only(self, chosen: np.ndarray) -> dict[str, np.ndarray]:
        """Every other device idles, before and after each outage."""
        held, after = {}, self._corrections.variables if self._corrections else []
        for position, (number, part) in enumerate(self._parts.items()):
            for variable in (part.control, *after[position : position + 1]):
                held[str(variable.name)] = np.broadcast_to(
                    np.where(chosen[number, self._sites[number]], np.nan, 0.0), variable.shape
                )
        return held | ({"placed": 1.0 * chosen} if "placed" in self._model else {})

    def try_out(self, chosen: np.ndarray, cutoff: float = inf) -> Outcome:
        """The least cost with those devices; only a bound, if that is above `cutoff`. It is inf if they cannot cope."""
        held, search = self._only(chosen), self._search
        relaxed = search.relaxation(held)
        if not relaxed.found or relaxed.bound >= cutoff:
            return Outcome(relaxed.status, bound=inf if relaxed.status is Status.INFEASIBLE else relaxed.bound)
        outcome = Outcome(Status.STOPPED, bound=relaxed.bound, rival=cutoff)
        if self._reactances and search.live.integers == ["direction"]:
            outcome = outcome.improved(
                search.relaxation(held | {"direction": 1.0 * (self._reactances.corridor_flows(relaxed) >= 0)})
            )
        steps = Steps.BRANCH if outcome.best else Steps.ALL
        outcome = search.optimise("Trying a site", held, search.live.integers, outcome, steps=steps)
        return outcome.settled

    def choose(self, start: Solution | None) -> tuple[Outcome, np.ndarray]:
        outcome = self._search.optimise(
            "Choosing sites", {}, self._search.live.integers, Outcome(Status.STOPPED, start)
        )
        if not outcome.best:
            return outcome.settled, np.zeros_like(self._sites)
        return outcome, outcome.best.value(self._model["placed"]).values > 0.5
