"""The integers of the cases in the model: the direction of a flow, or a tap. They enter while the model is solved."""

from collections.abc import Iterator

import numpy as np

from gridopt.model.security.analysis import Analysis, SecuredGrid
from gridopt.solver.solution import Fixed, Solution


class LateDecisions:
    """Where a search has fixed a family, a new case takes the values that suit the solution that brought it in."""

    def __init__(self, grid: SecuredGrid) -> None:
        self._grid, self._cases = grid, grid.cases
        kinds = [(part.decision_name, columns) for _, part, columns in grid.cases.kinds()]
        self._columns = {f"outage_{name}": columns for name, columns in kinds if name}
        self._guesses = np.zeros((0, grid.cases.lines.size))

    def families(self) -> dict[str, np.ndarray]:
        return {family: self._cases.integers[:, columns].ravel() for family, columns in self._columns.items()}

    def decisions(self, family: str, solution: Solution) -> np.ndarray:
        return self._suiting(Analysis(self._grid, solution), 0)[:, self._columns[family]].ravel()

    def guess(self, analysis: Analysis) -> None:
        """For the cases that have come since the last call."""
        if self._columns:
            self._guesses = np.vstack([self._guesses, self._suiting(analysis, len(self._guesses))])

    def _suiting(self, analysis: Analysis, first: int) -> np.ndarray:
        """Over (case, device), from that case on."""
        cases, found = self._cases, [self._guesses[:0]]
        for after in analysis.at_rest(cases.snapshots[first:], cases.outages[first:]):
            analysis.correct(after)
            found.append(np.zeros(after.moves.shape))
            controls, flows = analysis.controls(after), after.flows[:, cases.lines]
            for _, part, columns in cases.kinds():
                if part.decision_name:
                    found[-1][:, columns] = part.decisions(controls[:, columns], flows[:, columns])
        return np.vstack(found)

    def resolved(self, fixed: Fixed) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        cases = self._cases
        idle = cases.after[cases.is_idle(fixed)[cases.snapshots]]
        yield idle, np.zeros(idle.size)
        for family, labels in self.families().items():
            if family in fixed:
                given, guesses = np.ravel(fixed[family]), self._guesses[:, self._columns[family]].ravel()
                values = np.append(given, guesses[given.size :])
                yield labels, np.pad(values, (0, labels.size - values.size))
