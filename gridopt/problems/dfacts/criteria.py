"""The four criteria, read off a dispatch fast enough for thousands of designs."""

import numpy as np

from gridopt.model import GridModel
from gridopt.model.raw.terms import terms_of
from gridopt.model.tangents import Tangents
from gridopt.network import quantities
from gridopt.network.quantities import SNAPSHOT

# So high a power counts only the lines that are all but full (Das and others).
UTILISATION_EXPONENT = 100


class Criteria:
    def __init__(self, model: GridModel) -> None:
        data, cost = model.data, terms_of(model.hourly_cost)
        self._weight = quantities.weight(data).transpose(*SNAPSHOT).values
        self._cost_terms, self._fixed_cost = (cost.coefficients, cost.labels), cost.constants
        self._tangents = [family for family in model.wiring.lazy if isinstance(family, Tangents)]
        self._p, self._flow = model["p"].labels.values, model.wiring.flow_labels
        curves = quantities.emission_curves(data)
        self._start, self._end, self._rate = (curves[name].values for name in ("start", "end", "rate"))
        self._renewable = data.generator_renewable.values
        self._available = quantities.p_max(data).values[..., self._renewable].sum(axis=-1)
        rating = quantities.rating(data).values
        self._rating = np.where(rating > 0, rating, np.inf)

    def hourly_cost(self, primal: np.ndarray) -> np.ndarray:
        """Over (scenario, time), with quadratic terms as they are, not as their tangents."""
        coefficients, labels = self._cost_terms
        untold = sum(tangents.missing_hourly_cost(primal) for tangents in self._tangents)
        return (coefficients * primal[labels]).sum(axis=-1) + self._fixed_cost + untold

    def hourly_emissions(self, primal: np.ndarray) -> np.ndarray:
        used = primal[self._p][..., None].clip(self._start, self._end) - np.clip(0, self._start, self._end)
        return (used * self._rate).sum(axis=(-2, -1))

    def __call__(self, primal: np.ndarray) -> np.ndarray:
        """Operating cost, emissions, curtailment and line utilisation, each as its expected value."""
        unused = (self._available - primal[self._p][..., self._renewable].sum(axis=-1)).clip(min=0)
        curtailment = unused / np.where(self._available > 0, self._available, np.inf)
        utilisation = ((np.abs(primal[self._flow]) / self._rating).clip(1e-2, 1) ** UTILISATION_EXPONENT).mean(axis=-1)
        hourly = np.stack([self.hourly_cost(primal), self.hourly_emissions(primal), curtailment, utilisation])
        return (hourly * self._weight).sum(axis=(1, 2))
