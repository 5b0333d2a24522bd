"""Where Benders starts, how large its decisions are, and what a block pays at first for departing from them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from gridopt.expansion.blocks import Layout
from gridopt.expansion.decisions import Decisions
from gridopt.network import quantities
from gridopt.network.capacities import capital_costs

# The first penalties, in multiples of: a capacity's cost; a unit's annuity; and the price of the dearest energy.
ON_CAPACITY, ON_UNITS, ON_ENERGY = 2, 10, 10
# The cost of serving the load at that price is this many of the master problem's units of money.
MONEY_UNITS = 1e6
# A block's share of a limit is dear to change, so its typical size is only this part of it.
SIZE_OF_SHARES = 0.2


class Scales:
    """Arrays are by the labels of the decisions."""

    def __init__(self, decisions: Decisions, layout: Layout, guess: Mapping[str, np.ndarray]) -> None:
        self._decisions, horizon, network = decisions, layout.horizon, layout.horizon.network
        size = max(variable.range[1] for variable in decisions.model.variables.data.values())
        self.start, self.is_unit = np.zeros(size), np.zeros(size, dtype=bool)
        demand, weight = abs(quantities.demand(network)).sum("bus"), float(horizon.weights.max())
        self._load, price = max(float(demand.mean()), 1.0), _dearest_energy(network)
        self.money = weight * price * self._load * float(quantities.weight(network).sum()) / MONEY_UNITS
        # The price of one MWh in storage, which may stand for many more in the objective.
        stands_for = float(network.time_weight.sum() / network.time_weight_stores.sum().clip(min=1e-9))
        self.penalties = np.full(size, ON_ENERGY * weight * price * min(max(stands_for, 1.0), 1e3))
        if "capacity" in decisions:
            labels = self._labels("capacity")
            costs = (horizon.weights * capital_costs(network)).sum("period").values
            self.penalties[labels] = self.penalties[labels].clip(min=ON_CAPACITY * costs)
        for number, period in enumerate(horizon.periods):
            if f"built {number}" in decisions:
                labels = self._labels(f"built {number}")
                annuities = period.weight * period.catalogue.cost
                self.penalties[labels] = (self._load * self.penalties[labels] / 100).clip(min=ON_UNITS * annuities)
                self.is_unit[labels] = True
        if "energy" in decisions:
            initial = network.storage_e_initial.reindex(storage=layout.predecessors.columns, fill_value=0.0)
            self.start[self._labels("energy")] = initial.values[..., None, :]
        if "share" in decisions:
            self.start[self._labels("share")] = _even_shares(layout)
        for name, values in guess.items():
            self.start[self._labels(name)] = values

    def _labels(self, name: str) -> np.ndarray:
        return np.asarray(self._decisions[name].labels.values)

    def sizes(self, point: np.ndarray) -> np.ndarray:
        """The typical size of each decision near a point."""
        sizes, power = np.ones(point.size), self._load / 100
        if "capacity" in self._decisions:
            labels = self._labels("capacity")
            power = max(float(np.median(np.abs(point[labels]))), float(np.abs(point[labels]).mean()) / 2, power)
            sizes[labels] = np.abs(point[labels]).clip(min=power)
        for name, part, least in (("energy", 1.0, 2 * power), ("share", SIZE_OF_SHARES, power)):
            if name in self._decisions:
                labels = self._labels(name)
                own = np.maximum(np.abs(point[labels]), np.abs(self.start[labels]))
                sizes[labels] = (part * own.mean(axis=(0, 1), keepdims=True)).clip(min=least)
        return sizes

    def inside(self, point: np.ndarray, step: float) -> np.ndarray:
        """The point, moved that share of the way to one where no capacity and no stored energy is at a limit.

        At a limit such as a capacity of 0, a block's duals are degenerate, and its cut may be as steep as the penalty.
        """
        centre, power = point.copy(), self._load / 100
        if "capacity" in self._decisions:
            lower, upper = self._decisions["capacity"].lower.values, self._decisions["capacity"].upper.values
            labels, margin = self._labels("capacity"), np.minimum(4 * power, (upper - lower) / 2)
            centre[labels] = np.minimum(point[labels] + margin, upper - margin)
        if "energy" in self._decisions:
            centre[self._labels("energy")] = self._decisions["energy"].upper.values.clip(max=power)
        return point + step * (centre - point)


def _dearest_energy(network: xr.Dataset) -> float:
    """The ninth decile of the generators' prices, which passes over those that stand for unserved load."""
    costs = np.append(np.abs(network.generator_marginal_cost.values), network.segment_marginal_cost.values)
    return float(np.quantile(costs[costs > 0], 0.9, method="lower")) if (costs > 0).any() else 1.0


def _even_shares(layout: Layout) -> np.ndarray:
    """Over (scenario, stretch, limit): each limit's end, divided equally among the stretches that it covers."""
    limits = layout.limits
    end = limits.upper.where(limits.upper < np.inf, limits.lower)
    covered = limits.factor.isel(period=[period for period, _ in layout.stretches]).sum("period").max("span")
    return np.asarray((end / covered).where(np.isfinite(end) & (covered > 0), 0).values[:, None])
