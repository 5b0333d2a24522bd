"""Everything that drives flows, gathered into flat arrays: injections at buses and insertions on lines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import sparse

from gridopt.model.algebra import Expression, term_arrays
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities, topology
from gridopt.network.quantities import SNAPSHOT
from gridopt.powerflow.shift_factors import ShiftFactors


@dataclass(frozen=True)
class Terms:
    """Terms in MW, over (snapshot, term), and the position of the bus or line on which each acts."""

    coefficients: np.ndarray
    labels: np.ndarray
    site: np.ndarray

    @staticmethod
    def of(parts: Sequence[tuple[Expression, str, np.ndarray]], snapshots: int) -> "Terms":
        coefficients, labels, site = [np.zeros((snapshots, 0))], [np.zeros((snapshots, 0), int)], [np.zeros(0, int)]
        for expression, dim, positions in parts:
            part_coefficients, part_labels = term_arrays(expression, *SNAPSHOT, dim)
            coefficients.append(part_coefficients.reshape(snapshots, -1))
            labels.append(part_labels.reshape(snapshots, -1))
            site.append(np.repeat(positions, part_labels.shape[-1]))
        return Terms(np.hstack(coefficients), np.hstack(labels), np.concatenate(site))

    def at_sites(self, by_label: np.ndarray, sites: int) -> np.ndarray:
        """(snapshot, site): the sum of the terms, given the value of each variable."""
        total = np.zeros((sites, len(self.labels)))
        np.add.at(total, self.site, (self.coefficients * by_label[self.labels]).T)
        return total.T

    def summed(self, sites: int) -> sparse.csr_array:
        """The same as a matrix, with a row for each (snapshot, site) and a column for each variable."""
        rows, used = sites * np.arange(len(self.labels))[:, None] + self.site, self.coefficients != 0
        shape = (len(self.labels) * sites, self.labels.max(initial=0) + 1)
        return sparse.csr_array((self.coefficients[used], (rows[used], self.labels[used])), shape=shape)

    def extremes(self, model: GridModel) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each term, from the bounds of its variable."""
        variables = model.linopy.variables.data.values()
        bounds = (np.concatenate([getattr(v, side).values.ravel() for v in variables]) for side in ("lower", "upper"))
        one, other = (self.coefficients * np.where(self.coefficients != 0, bound[self.labels], 0) for bound in bounds)
        return np.minimum(one, other), np.maximum(one, other)


class Sources:
    """flow = fixed + factors·terms. Snapshots are the (scenario, time) pairs, flattened."""

    def __init__(self, model: GridModel) -> None:
        data, wiring = model.data, model.wiring
        self.grid = ShiftFactors(data)
        self.demand = flat(quantities.demand(data))
        lines, snapshots = data.indexes["line"], len(self.demand)
        injections = [(part.power, part.dim, topology.bus_positions(data, part.bus)) for part in wiring.injections]
        self.injections = Terms.of(injections, snapshots)
        inserted = [
            (part, "line", lines.get_indexer(part.indexes["line"])) for part in (*wiring.insertions, *wiring.bypasses)
        ]
        self.insertions = Terms.of(inserted, snapshots)
        shifts = model.series(-quantities.flow_of_angle(data, data.line_phase_shift), "line")
        self.fixed = self.grid.flows(-self.demand, flat(shifts))

    def factors(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(line, term): the flow on `lines` for 1 MW of each injection term, and of each insertion term."""
        of_buses = self.grid.ptdf(lines)
        return of_buses[:, self.injections.site], self.grid.insertion_factors(lines, of_buses, self.insertions.site)

    def flows(self, by_label: np.ndarray) -> np.ndarray:
        injected = self.injections.at_sites(by_label, self.demand.shape[1])
        return self.fixed + self.grid.flows(injected, self.insertions.at_sites(by_label, self.fixed.shape[1]))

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


def flat(values: xr.DataArray) -> np.ndarray:
    """An array over (scenario, time, x) as (snapshot, x)."""
    return values.values.reshape(values.shape[0] * values.shape[1], values.shape[2])
