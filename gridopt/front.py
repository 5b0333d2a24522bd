"""A Pareto front, and ways to choose from it."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import InputError, did_you_mean, listing

Criterion = Literal["cost", "emissions", "curtailment", "line_utilisation"]
CRITERIA: tuple[Criterion, ...] = get_args(Criterion)

# Criteria that agree to this share of their size, or to this much, are equal: the rest is the solver's round-off.
SAME = 1e-9


def _leads(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(row, other row): the number of criteria in which the row is better."""
    return (values[:, None] < others - SAME * np.maximum(np.abs(others), 1)).sum(axis=-1)


def dominance(values: np.ndarray) -> np.ndarray:
    """(a, b): whether row a is better than row b in some criterion, and worse in none."""
    leads = _leads(values, values)
    return (leads > 0) & (leads.T == 0)


def non_dominated(values: np.ndarray) -> list[int]:
    """The positions of the rows that no other dominates, in order. Of equal rows, the first is kept."""
    kept = np.array([], dtype=int)
    for position, row in enumerate(np.expand_dims(values, 1)):
        if _leads(row, values[kept]).all():
            kept = np.append(kept[_leads(values[kept], row)[:, 0] > 0], position)
    return kept.tolist()


def normalised(values: np.ndarray) -> np.ndarray:
    """Each column from 0 at its least to 1 at its greatest; 0 throughout if it is constant."""
    spread = np.ptp(values, axis=0)
    return (values - values.min(axis=0)) / np.where(
        spread > SAME * np.maximum(np.abs(values).max(axis=0), 1), spread, np.inf
    )


class Front:
    """The designs of a result that none of the others beats in every one of its `objectives`."""

    def __init__(self, data: xr.Dataset, study: Mapping[str, Any]) -> None:
        self._data = data
        self.objectives = list(study.get("objectives", CRITERIA[: 2 if study.get("emission_cap") else 1]))

    @property
    def table(self) -> pd.DataFrame:
        """All four criteria of each solution, cheapest first."""
        return pd.DataFrame(self._data.front.values, self._data.indexes["solution"], list(CRITERIA))

    def design(self, solution: int) -> dict[str, Any]:
        """The `modules` and `switched_off` of one solution, as method `evaluate` takes them."""
        if solution not in self._data.indexes["solution"]:
            raise InputError(f"The front has the solutions 1 to {self._data.sizes['solution']}, not {solution!r}.")
        counts, opened = (
            self._data[name].sel(solution=solution).to_series() for name in ("front_modules", "front_switched_off")
        )
        return {"modules": counts[counts > 0].to_dict(), "switched_off": list(opened.index[opened > 0])}

    def correlation(self) -> pd.DataFrame:
        """Pearson's coefficient between the criteria over the front. Near 1, one of the pair adds little."""
        return self.table.corr()

    def pruned_by_weights(
        self, priority: Sequence[str] | None = None, *, draws: int = 5000, seed: int = 0
    ) -> pd.DataFrame:
        """The solutions that are best under some weights that fall in the order of `priority`.

        The column `share` says for how many of the sampled weights. The default order is that of the objectives.
        """
        if isinstance(priority, str) or draws < 1:
            raise InputError("Give a list of criteria, most important first, and one draw or more.")
        values = self._normalised(self.objectives if priority is None else list(priority))
        weights = -np.sort(-np.random.default_rng(seed).dirichlet(np.ones(values.shape[1]), draws), axis=1)
        share = np.bincount((weights @ values.T).argmin(axis=1), minlength=len(values)) / draws
        return self.table.assign(share=share)[share > 0]

    def pruned_by_nash(self) -> pd.DataFrame:
        """The solutions that the fewest others beat, where to beat is to win in more objectives than one loses."""
        values = self.table[self.objectives].to_numpy()
        leads = _leads(values, values)
        defeats = (leads < leads.T).sum(axis=1)
        return self.table[defeats == defeats.min()]

    def compromise(self, weights: Mapping[str, float] | None = None) -> int:
        """The solution nearest to the best of every criterion, each scaled to its range over the front."""
        weights = dict.fromkeys(self.objectives, 1.0) if weights is None else weights
        if not (
            isinstance(weights, Mapping) and all(0 <= w < np.inf for w in weights.values()) and any(weights.values())
        ):
            raise InputError("The weights must map criteria to numbers, 0 or more, of which at least one is above 0.")
        distance = self._normalised(list(weights)) ** 2 @ list(weights.values())
        return int(self.table.index[distance.argmin()])

    def _normalised(self, names: list[str]) -> np.ndarray:
        known = self.table.dropna(axis=1)
        for name in names or [""]:
            if name not in known:
                hint = did_you_mean(name, known.columns, f"Choose from {listing(known.columns)}.")
                raise InputError(f'The front has no values of "{name}".{hint}')
        return normalised(known[names].to_numpy())

    def __repr__(self) -> str:
        return repr(self.table)
