"""The big M of an open line, or of a circuit that is not built: how much flow the angles across it could drive."""

from collections.abc import Collection, Iterable
from functools import cache

import numpy as np
import xarray as xr

from gridopt.network import quantities, topology

# Shortest paths to spend on the big Ms of a grid; each further open line takes about this many times more.
MAX_PATHS, PATHS_PER_LEVEL = 20_000, 6


class AnglePaths:
    """Bounds on the angle between two buses. The angles across the lines add up along any path of closed lines."""

    def __init__(self, data: xr.Dataset, max_driven: xr.DataArray, exists: np.ndarray | None = None) -> None:
        """`max_driven` bounds the MW that the angles drive through a closed line. Paths use the lines that `exists`."""
        import networkx as nx  # slow to import

        self.susceptance = abs(quantities.susceptance(data))
        one_end, other_end = (abs(end + data.line_phase_shift) for end in quantities.shift_window(data))
        self.shift = one_end.clip(min=other_end).max(quantities.SNAPSHOT) * (np.pi / 180)
        spans = ((max_driven / self.susceptance).max(quantities.SNAPSHOT) + self.shift).values
        self.longest_tree = float(np.sort(spans)[-(data.sizes["bus"] - 1) :].sum())
        self._ends = list(zip(*topology.line_ends(data), strict=True))
        self._graph = nx.Graph()  # each line is a node between its buses, so that parallel lines stay apart
        self._graph.add_nodes_from(range(data.sizes["bus"]))
        for line in range(spans.size) if exists is None else np.flatnonzero(exists):
            self._graph.add_weighted_edges_from((("line", line), bus, spans[line] / 2) for bus in self._ends[line])

    def shortest(self, line: int, opened: Collection[int] = ()) -> tuple[float, list[int]]:
        """The bound in radians between the ends of `line`, and the lines of its path; NaN if there is no path."""
        import networkx as nx

        closed = nx.restricted_view(self._graph, [("line", other) for other in opened], [])
        try:
            span, path = nx.bidirectional_dijkstra(closed, *self._ends[line])
        except nx.NetworkXNoPath:
            return np.nan, []
        return span, [other for _, other in path[1::2]]

    def max_bypass(self, line: int, outages: Iterable[np.ndarray]) -> float:
        """The most MW that the angles could drive through `line`, before and after each of these losses of lines."""
        span, path = self.shortest(line)
        on_path = set(path)
        detours = [self.shortest(line, lost.tolist())[0] for lost in outages if on_path.intersection(lost)]
        radians = np.nan_to_num(np.max([span, *detours]), nan=self.longest_tree, posinf=np.inf)
        return float(self.susceptance.values[line] * (radians + self.shift.values[line]))


def max_bypass(data: xr.Dataset, max_driven: xr.DataArray, max_open: int, may_open: np.ndarray) -> xr.DataArray:
    """MW by line, given what the angles drive through a closed one. NaN for a bridge, and where a line may not open.

    The other open lines either spare the shortest path or break it, so trying each of its lines in turn finds the
    longest that the shortest path can become.
    """
    paths = AnglePaths(data, max_driven)
    is_searchable = int(may_open.sum()) * PATHS_PER_LEVEL ** min(max_open - 1, 20) <= MAX_PATHS

    @cache
    def longest(line: int, opened: frozenset[int]) -> float:
        span, path = paths.shortest(line, opened)
        if np.isnan(span) or len(opened) == max_open:
            return span
        if not is_searchable:
            return paths.longest_tree
        detours = [longest(line, opened | {other}) for other in path if may_open[other]]
        return float(np.nanmax([span, *detours]))

    across = [longest(line, frozenset([line])) if may_open[line] else np.nan for line in range(may_open.size)]
    return paths.susceptance * (paths.shift + np.array(across))
