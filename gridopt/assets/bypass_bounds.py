"""The big M of a line switch: how much flow the angles across an open line could drive."""

from functools import cache

import numpy as np
import xarray as xr

from gridopt.network import quantities, topology

# Shortest paths to spend on the big Ms of a grid; each further open line takes about this many times more.
MAX_PATHS, PATHS_PER_LEVEL = 20_000, 6


def max_bypass(data: xr.Dataset, max_driven: xr.DataArray, max_open: int, may_open: np.ndarray) -> xr.DataArray:
    """MW by line, given what the angles drive through a closed one. NaN for a bridge, and where a line may not open.

    Those angles add up along any path of closed lines. The other open lines either spare the shortest path or
    break it, so trying each of its lines in turn finds the longest that the shortest path can become.
    """
    import networkx as nx  # slow to import

    susceptance = abs(quantities.susceptance(data))
    one_end, other_end = (abs(end + data.line_phase_shift) for end in quantities.shift_window(data))
    shift = one_end.clip(min=other_end).max(quantities.SNAPSHOT) * (np.pi / 180)
    spans = ((max_driven / susceptance).max(quantities.SNAPSHOT) + shift).values
    ends = list(zip(*topology.line_ends(data), strict=True))
    graph = nx.Graph()  # each line is a node between its buses, so that parallel lines stay apart
    for line, buses in enumerate(ends):
        graph.add_weighted_edges_from((("line", line), bus, spans[line] / 2) for bus in buses)
    is_searchable = int(may_open.sum()) * PATHS_PER_LEVEL ** min(max_open - 1, 20) <= MAX_PATHS
    longest_tree = np.sort(spans)[-(data.sizes["bus"] - 1) :].sum()

    @cache
    def longest(line: int, opened: frozenset[int]) -> float:
        closed = nx.restricted_view(graph, [("line", other) for other in opened], [])
        try:
            span, path = nx.bidirectional_dijkstra(closed, *ends[line])
        except nx.NetworkXNoPath:
            return np.nan
        if len(opened) == max_open:
            return span
        if not is_searchable:
            return longest_tree
        detours = [longest(line, opened | {other}) for _, other in path[1::2] if may_open[other]]
        return float(np.nanmax([span, *detours]))

    across = [longest(line, frozenset([line])) if may_open[line] else np.nan for line in range(len(ends))]
    return susceptance * (shift + np.array(across))
