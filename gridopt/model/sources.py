"""Everything that drives flows, gathered into flat arrays: injections at buses and insertions on lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gridopt.model.algebra import Expression, lines_of
from gridopt.model.grid_model import GridModel
from gridopt.model.raw.terms import terms_of
from gridopt.network import quantities, topology
from gridopt.network.quantities import SNAPSHOT, by_snapshot
from gridopt.powerflow.shift_factors import shift_factors
from gridopt.tolerances import NEGLIGIBLE_FACTOR


@dataclass(frozen=True)
class SiteTerms:
    """Terms in MW, over (snapshot, term), and the position of the bus or line on which each acts."""

    coefficients: np.ndarray
    labels: np.ndarray
    site: np.ndarray
    widths: list[int]  # the terms that each member of a part has

    @classmethod
    def of(cls, parts: Sequence[tuple[Expression, str, np.ndarray]], snapshots: int) -> Self:
        """Each part is an expression, the dimension of its members, and the site of each member."""
        coefficients = [np.zeros((snapshots, 0))]
        labels = [np.zeros((snapshots, 0), int)]
        site = [np.zeros(0, int)]
        widths = []
        for expression, dim, positions in parts:
            terms = terms_of(expression).transposed([*SNAPSHOT, dim])
            part_coefficients, part_labels = terms.coefficients, terms.labels
            coefficients.append(part_coefficients.reshape(snapshots, -1))
            labels.append(part_labels.reshape(snapshots, -1))
            widths.append(part_labels.shape[-1])
            site.append(np.repeat(positions, part_labels.shape[-1]))
        return cls(np.hstack(coefficients), np.hstack(labels), np.concatenate(site), widths)

    @classmethod
    def on_lines(cls, model: GridModel, expressions: Sequence[Expression]) -> Self:
        lines = model.data.indexes["line"]
        return cls.of([(each, "line", lines.get_indexer(lines_of(each))) for each in expressions], model.weight.size)

    def at_sites(self, primal: np.ndarray, sites: int) -> np.ndarray:
        """(snapshot, site): the sum of the terms, given the value of each variable."""
        return self.summed(self.coefficients * primal[self.labels], sites)

    def summed(self, terms: np.ndarray, sites: int) -> np.ndarray:
        """(snapshot, site), from values over (snapshot, term)."""
        places = np.arange(len(terms))[:, None] * sites + self.site
        return (
            np.bincount(places.ravel(), terms.ravel(), len(terms) * sites)
            .astype(float, copy=False)
            .reshape(len(terms), sites)
        )

    def at_pairs(self, snapshots: np.ndarray, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(pair, term): the coefficients and labels of the terms at each (snapshot, site)."""
        return self.coefficients[snapshots] * (self.site == sites[:, None]), self.labels[snapshots]

    def extremes(self, model: GridModel) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bound of each term, from the bounds of its variable."""
        variables = model.linopy.variables.data.values()
        ends = []
        for side in ("lower", "upper"):
            bounds = np.concatenate([getattr(variable, side).values.ravel() for variable in variables])
            ends.append(self.coefficients * np.where(self.coefficients != 0, bounds[self.labels], 0))
        return np.minimum(*ends), np.maximum(*ends)


class Sources:
    """flow = fixed + factors·terms. Snapshots are the (scenario, time) pairs, flattened."""

    def __init__(self, model: GridModel) -> None:
        data, wiring = model.data, model.wiring
        self.grid = shift_factors(data)
        self.demand = by_snapshot(quantities.demand(data))
        injections = [
            (each.power, str(each.bus.dims[0]), topology.bus_positions(data, each.bus)) for each in wiring.injections
        ]
        self.injections = SiteTerms.of(injections, len(self.demand))
        self.insertions = SiteTerms.on_lines(model, [*wiring.insertions, *wiring.bypasses])
        self.rating_increases = SiteTerms.on_lines(model, wiring.rating_increases)
        shifts = model.series(-quantities.flow_of_angle(data, data.line_phase_shift), "line")
        self.fixed = self.grid.flows(-self.demand, by_snapshot(shifts))
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._owners = [(str(each.bus.dims[0]), each) for each in wiring.injections]

    def terms_of_members(self, dim: str, names: Sequence[str]) -> np.ndarray:
        """Whether each injection term belongs to one of those generators or links."""
        return np.concatenate(
            [
                np.repeat(each.bus.get_index(own).isin(names) & (own == dim), width)
                for (own, each), width in zip(self._owners, self.injections.widths, strict=True)
            ]
        )

    def factors(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(line, term): the flow on `lines` for 1 MW of each injection term, and of each insertion term."""
        ptdf = self.grid.ptdf(lines)
        return ptdf[:, self.injections.site], self.grid.insertion_factors(lines, ptdf, self.insertions.site)

    def flow_terms(self, snapshots: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(row, term): the coefficients and labels of factors·terms, for rows that each have a snapshot."""
        coefficients = np.hstack([self.injections.coefficients[snapshots], self.insertions.coefficients[snapshots]])
        coefficients *= factors
        coefficients[np.abs(factors) < NEGLIGIBLE_FACTOR] = 0
        return coefficients, np.hstack([self.injections.labels[snapshots], self.insertions.labels[snapshots]])

    def flows(self, primal: np.ndarray) -> np.ndarray:
        """(snapshot, line). Several steps ask for those of the same solution, so the last are kept."""
        if self._last is None or self._last[0] is not primal:
            terms = np.hstack([part.coefficients * primal[part.labels] for part in (self.injections, self.insertions)])
            self._last = primal, self.flows_of_terms(slice(None), terms)
        return self._last[1]

    def flows_of_terms(self, snapshots: np.ndarray | slice, terms: np.ndarray) -> np.ndarray:
        """(snapshot, line), from the values of the injections and then of the insertions."""
        injections, insertions, _ = np.split(
            terms, np.cumsum([self.injections.site.size, self.insertions.site.size]), axis=1
        )
        injected = self.injections.summed(injections, self.demand.shape[1])
        inserted = self.insertions.summed(insertions, self.fixed.shape[1]) if insertions.size else None
        return self.fixed[snapshots] + self.grid.flows(injected, inserted)

    def rating_increase(self, primal: np.ndarray) -> np.ndarray:
        """(snapshot, line)"""
        return self.rating_increases.at_sites(primal, self.fixed.shape[1])

    def less_rating_increase(
        self,
        coefficients: np.ndarray,
        labels: np.ndarray,
        snapshots: np.ndarray,
        lines: np.ndarray,
        factor: np.ndarray | float = 1.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The terms of rows that limit flows, less `factor` times the increase of each line's rating."""
        if not self.rating_increases.site.size:
            return coefficients, labels
        increase, variables = self.rating_increases.at_pairs(snapshots, lines)
        return np.hstack([coefficients, -factor * increase]), np.hstack([labels, variables])

    def injection_ranges(self, model: GridModel) -> tuple[np.ndarray, np.ndarray]:
        """(snapshot, term): each injection's range. Where it has no limit, its island's balance may give one."""
        lower, upper = self.injections.extremes(model)
        if np.isfinite(lower).all() and np.isfinite(upper).all():
            return lower, upper
        island, demand = self.grid.island[self.injections.site], self.island_demand()
        drawn, given = np.zeros((2, *demand.T.shape))
        np.add.at(drawn, island, lower.clip(max=0).T)
        np.add.at(given, island, upper.clip(min=0).T)
        return (
            np.where(np.isinf(lower), np.minimum((demand - given.T)[:, island], upper), lower),
            np.where(np.isinf(upper), np.maximum((demand - drawn.T)[:, island], lower), upper),
        )

    def island_demand(self) -> np.ndarray:
        """(snapshot, island)"""
        total = np.zeros((self.grid.island.max() + 1, len(self.demand)))
        np.add.at(total, self.grid.island, self.demand.T)
        return total.T
