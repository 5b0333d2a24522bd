"""Solves one snapshot after another, each from the last: with other starts at need, and with taps and switches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridopt.acopf.faults import ElasticModel, Fault
from gridopt.acopf.model import AcModel, Choices
from gridopt.acopf.snapshots import Snapshots
from gridopt.acopf.study import AcStudy
from gridopt.network.attributes import BASE_MVA
from gridopt.solver.nonlinear import Numbers, Point

# Opening a line must save this share of the cost, which is more than the solver's tolerance.
LEAST_GAIN = 1e-6


@dataclass(frozen=True)
class Solved:
    """A local optimum of one snapshot."""

    choices: Choices
    numbers: Numbers
    point: Point
    cost: float  # per hour


class SnapshotSearch:
    def __init__(self, study: AcStudy) -> None:
        self.snapshots, self._options = Snapshots.of(study), study.solver_options
        self.model = AcModel(self.snapshots, self._options)
        self._last: Point | None = None

    @cached_property
    def _elastic(self) -> ElasticModel:
        return ElasticModel(self.snapshots, self._options)

    def solve(self, snapshot: int) -> Solved | list[Fault]:
        """Without a solution, the limits at fault. There are none if no search for them converges."""
        lines = self.snapshots.lines
        plain = Choices(lines.is_open[snapshot], np.full(lines.start.size, np.nan))
        found = self._from_any_start(snapshot, plain)
        if lines.has_switch[snapshot].any():
            found = self._switched(snapshot, plain, found)
        if isinstance(found, Solved):
            self._last = found.point
            if lines.tap[snapshot].any():
                found = self._on_taps(snapshot, found)
        return found

    def _attempt(self, snapshot: int, choices: Choices, start: Point | None) -> Solved | None:
        """Without a `start`, from a flat one."""
        model, numbers = self.model, self.model.numbers(snapshot, choices)
        point = model.program.solve(numbers, start or model.flat_start(numbers))
        if not point.converged:
            return None
        # Ipopt widens each bound by a hair, which a price of shedding would turn into a cost. Voltages keep that hair,
        # as a short line would turn it into a flow.
        values, others = point.values, np.concatenate([model.link_p, model.shed])
        bounded = np.concatenate([others, model.settings.ravel()])
        values[bounded] = values[bounded].clip(numbers.lower[bounded], numbers.upper[bounded])
        cost = (numbers.cost[others] + numbers.quadratic[others] * values[others]) @ values[others]
        generators = self.snapshots.generators
        cost += generators.cost(snapshot, values[model.p]) + generators.reactive.cost(snapshot, values[model.q])
        return Solved(choices, numbers, point, float(cost))

    def _from_any_start(self, snapshot: int, choices: Choices, near: Point | None = None) -> Solved | list[Fault]:
        """From a solution nearby; then from a flat start; and last from a point that breaks the limits least."""
        near = near or self._last
        if found := (near and self._attempt(snapshot, choices, near)) or self._attempt(snapshot, choices, None):
            return found
        numbers = self._elastic.numbers(snapshot, choices)
        point = self._elastic.program.solve(numbers, self._elastic.flat_start(numbers))
        if not point.converged:
            return []
        if faults := self._elastic.faults(snapshot, point):
            return faults
        return self._attempt(snapshot, choices, Point(point.values[: self.model.program.numbers().lower.size])) or []

    def _switched(self, snapshot: int, choices: Choices, best: Solved | list[Fault]) -> Solved | list[Fault]:
        """Open the line that saves most, again and again, but never so that an island splits."""
        islands = self.snapshots.islands(choices.is_open)[0].size
        while True:
            trials = []
            for line in np.flatnonzero(self.snapshots.lines.has_switch[snapshot] & ~choices.is_open):
                is_open = choices.is_open | (np.arange(choices.is_open.size) == line)
                if self.snapshots.islands(is_open)[0].size == islands:
                    trials.append(self._attempt(snapshot, replace(choices, is_open=is_open), None))
            cheapest = min(filter(None, trials), key=lambda trial: trial.cost, default=None)
            if not cheapest or (isinstance(best, Solved) and cheapest.cost > best.cost - LEAST_GAIN * abs(best.cost)):
                return best
            best, choices = cheapest, cheapest.choices

    def _on_taps(self, snapshot: int, relaxed: Solved) -> Solved | list[Fault]:
        """Each shifter in turn goes to the better of the two taps beside its angle, while the later ones stay free."""
        tap, best = self.snapshots.lines.tap[snapshot], relaxed
        for line in np.flatnonzero(tap):
            position = self.settings(snapshot, best)["phase_shift"][line] / tap[line]
            trials = []
            for count in dict.fromkeys([np.floor(position + 1e-6), np.ceil(position - 1e-6)]):
                taps = np.where(np.arange(tap.size) == line, count * tap[line], best.choices.taps)
                trials.append(self._from_any_start(snapshot, replace(best.choices, taps=taps), best.point))
            if not (solved := [trial for trial in trials if isinstance(trial, Solved)]):
                return trials[0]
            best = min(solved, key=lambda trial: trial.cost)
        return best

    def settings(self, snapshot: int, solved: Solved) -> dict[str, np.ndarray]:
        lines, columns = self.snapshots.lines, self.model.settings
        values = np.zeros((4, lines.start.size))
        values[:, lines.is_steered] = solved.point.values[columns]
        added_shift, reactance_change, boost_real, boost_imag = values
        return lines.shared_out(snapshot, added_shift, solved.choices.taps) | {
            "reactance_change": reactance_change,
            "upfc_r": np.hypot(boost_real, boost_imag),
            "upfc_gamma": np.rad2deg(np.arctan2(boost_imag, boost_real)) % 360,
            "switched_off": 1.0 * solved.choices.is_open,
        }

    def readings(self, snapshot: int, solved: Solved) -> dict[str, np.ndarray]:
        """The variables of the result, in its units."""
        model, values, duals = self.model, solved.point.values, solved.point.duals
        assert duals is not None
        live = np.where(self.snapshots.islands(solved.choices.is_open)[1], 1, np.nan)
        p0, q0, p1, _, *squares, _ = model.line_powers(solved.numbers, solved.point)
        at_start, at_end, converter = np.sqrt(np.maximum(squares, 0))
        settings = self.settings(snapshot, solved)

        def price(rows: np.ndarray) -> np.ndarray:
            return np.where(np.isfinite(solved.numbers.row_lower[rows]), -duals[rows] / BASE_MVA, np.nan)

        in_per_unit = {
            "p": values[model.p],
            "q": values[model.q],
            "link_p": values[model.link_p],
            "load_shed": values[model.shed] * self.snapshots.buses.sheddable[snapshot].real,
            "flow": p0,
            "reactive_flow": q0,
            "losses": p0 + p1,
            "converter_power": converter,
        }
        return {
            **{name: BASE_MVA * each for name, each in in_per_unit.items()},
            **settings,
            "phase_shift": settings["phase_shift"] + settings["own_phase_shift"],
            "v_mag": values[model.magnitude] * live,
            "v_ang": np.rad2deg(values[model.angle]) * live,
            "loading": np.maximum(at_start, at_end) / self.snapshots.lines.rating[snapshot],
            "price": price(model.active),
            "reactive_price": price(model.reactive),
            "hourly_cost": np.array(solved.cost),
        }
