"""Lines that may be opened, once for all snapshots, so long as no island splits."""

from collections.abc import Callable
from functools import cache

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gridopt.algorithms.row_generation import INTEGRALITY
from gridopt.model.algebra import combine
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities, topology
from gridopt.solver.solution import Solution

# Shortest paths to spend on the big Ms of a grid; each further open line takes about this many times more.
MOST_PATHS, PATHS_PER_LEVEL = 20_000, 6


def add_bypass(model: GridModel, may_open: xr.DataArray) -> linopy.Variable:
    """`switched_off` and `bypass` on every line. An open line has the first at 1, the second free, and no flow."""
    model.wiring.switched_off = model.linopy.add_variables(0, may_open, name="switched_off", integer=True)
    bypass = model.linopy.add_variables(coords=model.series(0.0, "line").coords, name="bypass")
    model.wiring.bypasses.append(bypass.to_linexpr())
    return bypass


class Switches:
    """|flow| ≤ reach·(1 − off), |bypass| ≤ M·off, Σ off ≤ most.

    A set that splits the grid is cut off when it turns up.
    """

    def __init__(self, model: GridModel, reach: xr.DataArray, most_change: xr.DataArray, most: int) -> None:
        self._model, data, add = model, model.data, model.linopy.add_constraints
        self._splits = topology.splits(data)
        big_m = most_bypass(data, reach * (1 + most_change), most, np.ones(data.sizes["line"], dtype=bool))
        flow, bypass = model.flow(data.line), add_bypass(model, 1.0 * big_m.notnull())
        self.off = model["switched_off"]
        for side, sign in (("ahead", 1), ("back", -1)):
            add(sign * flow + self.off * reach <= reach, name=f"closed_{side}")
            add(sign * bypass - self.off * big_m.fillna(0) <= 0, name=f"open_{side}")
        add(self.off.sum() <= most, name="max_switched")
        self._open_twins_in_order()
        model.wiring.lazy.append(self)

    def _open_twins_in_order(self) -> None:
        """Of identical parallel lines the earlier opens first, which spares the search their mirror images."""
        data = self._model.data
        traits = [
            data[key].transpose("line", ...).values.reshape(data.sizes["line"], -1)
            for key in data
            if "line" in data[key].dims
        ]
        latest: dict[tuple, int] = {}
        pairs = []
        for line, row in enumerate(map(tuple, np.hstack(traits))):
            pairs += [(latest[row], line)] if row in latest else []
            latest[row] = line
        if pairs:
            pick = sparse.eye_array(data.sizes["line"], format="csr")
            first, second = (pick[list(side)] for side in zip(*pairs, strict=True))
            ordered = combine(first - second, self.off, "line", pd.RangeIndex(len(pairs), name="twins"))
            self._model.linopy.add_constraints(ordered >= 0, name="twins")

    def opened(self, solution: Solution) -> np.ndarray:
        return solution.value(self.off).values > 1 - INTEGRALITY

    def exclude(self, opened: np.ndarray) -> None:
        """Rule out this very set."""
        signs = self.off.labels.copy(data=2.0 * opened - 1)
        self._model.linopy.add_constraints(
            (self.off * signs).sum() <= opened.sum() - 1, name=self._model.fresh_name("tried")
        )

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        cut = self.opened(solution)
        if not self._splits(cut):
            return 0
        cut = least_cut(cut, self._splits)
        self._model.linopy.add_constraints(
            self.off.isel(line=cut).sum() <= cut.sum() - 1, name=self._model.fresh_name("connected")
        )
        return 1

    def missing_cost(self, solution: Solution) -> float:
        return 0.0


def least_cut(opened: np.ndarray, splits: Callable[[np.ndarray], bool]) -> np.ndarray:
    """As few of the `opened` lines as still split the grid: the fewer a cut names, the more sets it rules out."""
    cut = opened.copy()
    for line in np.flatnonzero(cut):
        cut[line] = False
        cut[line] = not splits(cut)
    return cut


def most_bypass(data: xr.Dataset, most_driven: xr.DataArray, most: int, may_open: np.ndarray) -> xr.DataArray:
    """The flow that the angles across an open line could drive; NaN for a bridge, and where a line may not open.

    Those angles add up along any path of closed lines. The other open lines either spare the shortest path or
    break it, so trying each of its lines in turn finds the longest that the shortest path can become.
    """
    import networkx as nx  # slow to import

    susceptance = abs(quantities.susceptance(data))
    least, greatest = (abs(end + data.line_phase_shift) for end in quantities.shift_window(data))
    shift = least.clip(min=greatest).max(quantities.SNAPSHOT) * (np.pi / 180)
    spans = ((most_driven / susceptance).max(quantities.SNAPSHOT) + shift).values
    ends = list(zip(*topology.line_ends(data), strict=True))
    graph = nx.Graph()  # each line is a node between its buses, so that parallel lines stay apart
    for line, buses in enumerate(ends):
        graph.add_weighted_edges_from((("line", line), bus, spans[line] / 2) for bus in buses)
    searchable = int(may_open.sum()) * PATHS_PER_LEVEL ** min(most - 1, 20) <= MOST_PATHS
    longest_tree = np.sort(spans)[-(data.sizes["bus"] - 1) :].sum()

    @cache
    def longest(line: int, opened: frozenset[int]) -> float:
        try:
            span, path = nx.bidirectional_dijkstra(
                nx.restricted_view(graph, [("line", k) for k in opened], []), *ends[line]
            )
        except nx.NetworkXNoPath:
            return np.nan
        if len(opened) == most or not searchable:
            return span if len(opened) == most else longest_tree
        return float(np.nanmax([span, *(longest(line, opened | {k}) for _, k in path[1::2] if may_open[k])]))

    return susceptance * (
        shift + np.array([longest(line, frozenset([line])) if may_open[line] else np.nan for line in range(len(ends))])
    )
