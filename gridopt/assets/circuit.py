"""A new circuit: a copy of a line beside it, or a new line in a corridor."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field

from gridopt.assets.bypass_bounds import AnglePaths
from gridopt.assets.bypasses import Bypasses
from gridopt.assets.investment import MAX_UNITS, Grid, Investment, Names, ShadowPrices, checked_lines, times
from gridopt.errors import Faults, did_you_mean
from gridopt.model.algebra import pick
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities, topology
from gridopt.network.quantities import by_snapshot
from gridopt.planned import Candidate, with_plan
from gridopt.powerflow.shift_factors import shift_factors
from gridopt.validated import Integer, Number, Validated, line_names, records

_Bus = Annotated[str, BeforeValidator(lambda name: line_names([name])[0])]


class Corridor(Validated):
    bus0: _Bus = Field(description="bus at one end")
    bus1: _Bus = Field(description="bus at the other end")
    x: Number = Field(gt=0, description="reactance of one circuit, in ohms")
    r: Number | None = Field(default=None, ge=0, description="resistance of one circuit, in ohms")
    s_nom: Number = Field(gt=0, description="rating of one circuit, in MW")
    length: Number | None = Field(default=None, ge=0, description="length, in km")
    overnight_cost: Number | None = Field(default=None, ge=0, description="purchase price of one circuit")

    def inspect(self, network: xr.Dataset, faults: Faults) -> None:
        buses = network.indexes["bus"]
        for end, bus in (("bus0", self.bus0), ("bus1", self.bus1)):
            if bus not in buses:
                faults.add(f'{end} is "{bus}", but the network has no such bus.{did_you_mean(bus, buses)}')
        if self.bus0 == self.bus1:
            faults.add(f'both ends are at bus "{self.bus0}". Give two different buses.')
        elif self.bus0 in buses and self.bus1 in buses:
            carriers = network.bus_carrier.sel(bus=[self.bus0, self.bus1]).values
            if carriers[0] != carriers[1]:
                faults.add(f"its buses have the carriers {carriers[0]} and {carriers[1]}. Only a link can join those.")


def _corridors(given: Any) -> Any:
    is_read = isinstance(given, tuple) and all(isinstance(corridor, Corridor) for corridor in given)
    return given if given is None or is_read else records(Corridor, given, "Corridor")


class Circuit(Investment):
    """Once built, it obeys both of Kirchhoff's laws. Until then it carries nothing, and ties no angles together."""

    kind: ClassVar[str] = "circuit"

    lines: Names | None = Field(default=None, description="list of lines that may get a copy beside them")
    corridors: Annotated[tuple[Corridor, ...] | None, BeforeValidator(_corridors)] = Field(
        default=None, description="list of tables, or a CSV file, of the new lines that may be built"
    )
    max_units: Integer = Field(default=1, ge=1, le=MAX_UNITS, description="greatest number of circuits at one site")

    @property
    def is_convex(self) -> bool:
        return False

    def sited(self, network: xr.Dataset) -> Self:
        """With neither `lines` nor `corridors`, every line may be copied."""
        checked_lines(network, self.lines or ())
        faults = Faults()
        for number, corridor in enumerate(self.corridors or (), start=1):
            with faults.gather(f"Corridor {number}: "):
                corridor.inspect(network, own := Faults())
                if self.cost_per_km and corridor.length is None and corridor.overnight_cost is None:
                    own.add("it has no length, so cost_per_km would not count. Give its length in km.")
                own.raise_if_any()
        faults.raise_if_any()
        if self.lines is None and self.corridors is None:
            return self.model_copy(update={"lines": tuple(network.line.values)})
        return self

    def may_cost_more(self, network: xr.Dataset, candidates: Sequence[Candidate]) -> bool:
        return True

    def savings(self, prices: ShadowPrices, candidates: Sequence[Candidate]) -> np.ndarray:
        """A new circuit does no more than a link of its rating. Without a built one, a bypass frees the angles."""
        names = [name for candidate in candidates for name in candidate.unit_names(self.max_units)]
        built = prices.planned.indexes["line"].get_indexer(names)
        new = with_plan(prices.grid.network, candidates, np.ones(len(candidates))).isel(
            line=slice(-len(candidates), None)
        )
        if prices.flows is not None:
            return _local_savings(prices, new).repeat(self.max_units, axis=1)
        savings = _as_links(prices, new, self._emergency_factors(prices, candidates)).repeat(self.max_units, axis=1)
        if (is_built := built >= 0).any():
            savings[:, is_built] = _lost_without(prices, built[is_built])
        return savings

    @staticmethod
    def _emergency_factors(prices: ShadowPrices, candidates: Sequence[Candidate]) -> np.ndarray:
        """(snapshot, candidate). The last column of the factors is that of a line that no table names."""
        lines = prices.planned.indexes["line"]
        return prices.emergency_factor[:, [-1 if each.corridor else lines.get_loc(each.site) for each in candidates]]

    def add_to_lines(
        self, model: GridModel, grid: Grid, candidates: Sequence[Candidate], built: linopy.Variable
    ) -> None:
        """The model's network has every circuit as a line with a rating of 0."""
        names = pd.Index([name for each in candidates for name in each.unit_names(self.max_units)], dtype=object)
        is_built = pick(built, xr.DataArray(names, coords={"line": names}), "unit")
        rating = grid.max_flow.sel(line=names)
        model.raise_rating(rating * is_built, rating)
        big_m = {
            state: rating[0, 0].copy(data=values[names]).drop_vars(quantities.SNAPSHOT)
            for state, values in grid.max_bypass.items()
        }
        block = Bypasses(model, is_built, rating, big_m["intact"], big_m["after_outage"])
        model.wiring.installations[candidates[0].label] = block


def _as_links(prices: ShadowPrices, new: xr.Dataset, emergency_factor: np.ndarray) -> np.ndarray:
    """Σ |price difference|·rating over the states, as a link may take a flow of its own in each."""
    start, end = topology.line_ends(new)
    snapshots, rating = prices.snapshot_of_state, by_snapshot(quantities.rating(new))
    is_intact = np.arange(snapshots.size)[:, None] < len(rating)
    limit = rating[snapshots] * np.where(is_intact, 1.0, emergency_factor[snapshots])
    difference = np.abs(prices.load_by_state[:, end] - prices.load_by_state[:, start])
    difference[difference < 1e-12 * np.abs(prices.load_by_state).max(axis=1, keepdims=True)] = 0  # round-off
    savings = np.zeros(rating.shape)
    np.add.at(savings, snapshots, times(difference, limit))
    return savings


def _lost_without(prices: ShadowPrices, lines: np.ndarray) -> np.ndarray:
    """The worth of the ratings of these circuits, less the most that freeing the angles across them can save."""
    big_m = prices.grid.max_bypass.loc[prices.planned.line.values[lines]]
    if (prices.emergency_factor < 1).any():  # losing a circuit then imposes limits that no other state implies
        return np.full((len(prices.rating), lines.size), -np.inf)
    snapshots = prices.snapshot_of_state
    is_intact = np.arange(snapshots.size)[:, None] < len(prices.rating)
    freed = times(prices.insertion_by_state[:, lines], np.where(is_intact, big_m["intact"], big_m["after_outage"]))
    lost = times(prices.rating[:, lines], by_snapshot(quantities.rating(prices.planned))[:, lines])
    np.subtract.at(lost, snapshots, freed)
    return lost


def _local_savings(prices: ShadowPrices, new: xr.Dataset) -> np.ndarray:
    """The price difference times the flow that the present angles would drive through one more circuit."""
    assert prices.flows is not None
    planned, (start, end) = prices.planned, topology.line_ends(new)
    grid = shift_factors(planned)
    angles = grid.angles(prices.flows @ topology.incidence(planned).T)
    driven = quantities.susceptance(new).values * (angles[:, start] - angles[:, end])
    rating, difference = by_snapshot(quantities.rating(new)), prices.load[:, end] - prices.load[:, start]
    joins_islands = grid.island[start] != grid.island[end]
    flow = np.where(joins_islands, np.copysign(rating, difference), driven.clip(-rating, rating))
    return times(difference, flow)


def max_bypasses(
    network: xr.Dataset, max_driven: xr.DataArray, circuits: int, lost_lines: Sequence[np.ndarray]
) -> pd.DataFrame:
    """The big M of the last `circuits` lines, from the shortest path over the others, and after the outages."""
    is_new = np.arange(network.sizes["line"]) >= network.sizes["line"] - circuits
    paths = AnglePaths(network, max_driven, exists=~is_new)
    megawatts = [
        [paths.max_bypass(line, lost) for lost in ((), lost_lines)] for line in np.flatnonzero(is_new).tolist()
    ]
    return pd.DataFrame(megawatts, network.indexes["line"][is_new], ["intact", "after_outage"])
