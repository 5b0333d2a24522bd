"""Finds the limits at fault where a snapshot has no solution, as those that must give way least for there to be one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridopt.acopf.model import AcModel, Choices
from gridopt.acopf.snapshots import Snapshots
from gridopt.network.attributes import BASE_MVA
from gridopt.solver.nonlinear import Numbers, Point

# By limit: the penalty for passing it by one per unit or radian, its unit, and that unit's factor.
# Active power gives way last, as nearly any fault could be blamed on it.
_LIMITS = {
    "rating": (1.0, "MVA", BASE_MVA),
    "angle limit": (5.0, "degrees", 180 / np.pi),
    "upper voltage limit": (10.0, "pu", 1.0),
    "lower voltage limit": (10.0, "pu", 1.0),
    "reactive limit": (1.0, "MVAr", BASE_MVA),
    "active power balance": (100.0, "MW", BASE_MVA),
}
# A limit that is passed by less than this many per unit is kept.
NOTICEABLE = 1e-5
# Voltages stay within this band even so, which keeps the equations away from their collapsed solutions.
WIDEST_BAND = (0.5, 1.5)


@dataclass(frozen=True)
class Fault:
    limit: str
    element: str  # such as 'line "7"'
    excess: float
    unit: str

    def __str__(self) -> str:
        return f"the {self.limit} of {self.element}, by {self.excess:.3g} {self.unit}"


class ElasticModel(AcModel):
    """Every limit has slack, and the penalties on that replace the cost."""

    def __init__(self, snapshots: Snapshots, options: Mapping[str, Any]) -> None:
        super().__init__(snapshots, options)
        program, both_ways = self.program, np.array([[1], [-1]])
        self._band = program.add_rows(self.magnitude.size)
        program.add_linear(self._band, 1, self.magnitude)
        self._at_generators = np.unique(snapshots.generators.bus)
        self._slack = {"rating": program.add_variables(1, self.is_rated.sum())}
        program.add_linear(self.ratings[:, self.is_rated], -1, self._slack["rating"])
        for name, sign in (("upper voltage limit", -1), ("lower voltage limit", 1)):
            self._slack[name] = program.add_variables(1, self._band.size)
            program.add_linear(self._band, sign, self._slack[name])
        two_sided = {
            "angle limit": self.windows,
            "reactive limit": self.reactive[self._at_generators],
            "active power balance": self.active,
        }
        for name, rows in two_sided.items():
            self._slack[name] = program.add_variables(2, rows.size)
            program.add_linear(rows, both_ways, self._slack[name])

    def numbers(self, snapshot: int, choices: Choices) -> Numbers:
        numbers = super().numbers(snapshot, choices)
        lower, upper = numbers.lower[self.magnitude], numbers.upper[self.magnitude]
        numbers.row_lower[self._band], numbers.row_upper[self._band] = lower, upper
        numbers.lower[self.magnitude] = lower.clip(max=WIDEST_BAND[0])
        numbers.upper[self.magnitude] = np.where(upper > 0, upper.clip(min=WIDEST_BAND[1]), 0)
        numbers.cost[:] *= 1e-6 / max(np.abs(numbers.cost).max(initial=0), 1)  # which only picks among equal points
        numbers.quadratic[:] = 1e-8 * (numbers.quadratic > 0)
        for name, slack in self._slack.items():
            numbers.upper[slack], numbers.cost[slack] = np.inf, _LIMITS[name][0]
        # The slack of a rating is on the square of the power.
        numbers.cost[self._slack["rating"]] /= 2 * self.snapshots.lines.rating[snapshot, self.is_rated].clip(0.01, 100)
        return numbers

    def faults(self, snapshot: int, point: Point) -> list[Fault]:
        """The gravest first."""
        network, found = self.snapshots.network, []
        lines, buses = network.line.values, network.bus.values
        elements = {
            "rating": ("line", lines[self.is_rated]),
            "angle limit": ("line", lines[self.has_window]),
            "reactive limit": ("the generators at bus", buses[self._at_generators]),
        }
        for name, slack in self._slack.items():
            excess, (penalty, unit, factor) = point.values[slack].sum(axis=0), _LIMITS[name]
            if name == "rating":
                rating = self.snapshots.lines.rating[snapshot, self.is_rated]
                excess = excess / (np.sqrt(rating**2 + excess.clip(min=0)) + rating)
            kind, names = elements.get(name, ("bus", buses))
            for position in np.flatnonzero(excess > NOTICEABLE):
                fault = Fault(name, f'{kind} "{names[position]}"', float(excess[position] * factor), unit)
                found.append((penalty * excess[position], fault))
        return [fault for _, fault in sorted(found, key=lambda pair: -pair[0])]
