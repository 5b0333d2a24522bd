"""The grid as a graph: bus positions, islands and bridges."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components


def bus_positions(data: xr.Dataset, buses: xr.DataArray) -> np.ndarray:
    known = data.indexes["bus"]
    return known.get_indexer(pd.Index(buses.values, dtype=known.dtype))


def line_ends(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    return bus_positions(data, data.line_bus0), bus_positions(data, data.line_bus1)


def attachment(data: xr.Dataset, buses: xr.DataArray) -> sparse.csr_array:
    """Bus by component: 1 where the component sits on the bus."""
    count = buses.size
    entries = (np.ones(count), (bus_positions(data, buses), np.arange(count)))
    return sparse.csr_array(entries, shape=(data.sizes["bus"], count))


def incidence(data: xr.Dataset) -> sparse.csr_array:
    """Bus by line: +1 at bus0, −1 at bus1. Times the flows, it gives what leaves each bus."""
    return incidence_of(data.sizes["bus"], *line_ends(data))


def incidence_of(buses: int, start: np.ndarray, end: np.ndarray) -> sparse.csr_array:
    entries = np.repeat([1.0, -1.0], start.size), (np.append(start, end), np.tile(np.arange(start.size), 2))
    return sparse.csr_array(entries, shape=(buses, start.size))


def components(buses: int, start: np.ndarray, end: np.ndarray) -> tuple[int, np.ndarray]:
    graph = sparse.coo_array((np.ones(start.size), (start, end)), shape=(buses, buses))
    return connected_components(graph, directed=False)


def islands(data: xr.Dataset) -> np.ndarray:
    """The number of each bus's island, from 0."""
    return components(data.sizes["bus"], *line_ends(data))[1]


def references(island: np.ndarray) -> np.ndarray:
    """The position of the bus whose angle is 0, for each island."""
    return np.unique(island, return_index=True)[1]


def splits(data: xr.Dataset) -> Callable[[np.ndarray], bool]:
    """A test of whether opening the lines that a mask marks would split an island."""
    start, end = line_ends(data)
    islands_intact = components(data.sizes["bus"], start, end)[0]
    return lambda opened: components(data.sizes["bus"], start[~opened], end[~opened])[0] > islands_intact


def series_groups(data: xr.Dataset) -> np.ndarray:
    return cycle_groups(data.sizes["bus"], *line_ends(data))


def cycle_groups(buses: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A number for each line, shared by lines that lie on the very same cycles; 0 for a bridge, which lies on none.

    Each line outside a spanning forest closes one cycle, and marks it with random bits that combine by exclusive or.
    """
    tree = _spanning_forest(buses, start, end)
    marks = np.random.default_rng(0).integers(1, 2**63, start.size)
    marks[[line for *_, line in tree]] = 0
    at_bus = np.zeros(buses, dtype=marks.dtype)
    for ends in (start, end):
        np.bitwise_xor.at(at_bus, ends, marks)
    for parent, child, line in reversed(tree):
        marks[line] = at_bus[child]
        at_bus[parent] ^= at_bus[child]
    return np.unique(np.append(marks, 0), return_inverse=True)[1][:-1]


def _spanning_forest(buses: int, start: np.ndarray, end: np.ndarray) -> list[tuple[int, int, int]]:
    """(parent, child, line), with each parent before its children. One more bus joins the islands for the search."""
    roots = references(components(buses, start, end)[1])
    ends = np.append(start, roots), np.append(end, np.full(roots.size, buses))
    graph = sparse.csr_array((np.ones(ends[0].size), ends), shape=(buses + 1, buses + 1))
    order, parent = breadth_first_order(graph, buses, directed=False)
    between = {frozenset(pair): line for line, pair in enumerate(zip(start, end, strict=True))}
    return [(parent[bus], bus, between[frozenset((parent[bus], bus))]) for bus in order[1 + roots.size :]]


def bridges(data: xr.Dataset, lines: list[str]) -> list[str]:
    """Those of `lines` whose loss would split an island."""
    return (
        [
            line
            for line, group in zip(lines, series_groups(data)[data.indexes["line"].get_indexer(lines)], strict=True)
            if not group
        ]
        if lines
        else []
    )


def splitting(data: xr.Dataset, outages: Sequence[Sequence[str]]) -> list[int]:
    """The positions of the sets of lines whose loss would split an island."""
    lines, would_split = data.indexes["line"], splits(data)
    all_bridges = set(lines[series_groups(data) == 0])
    return [
        number
        for number, lost in enumerate(outages)
        if all_bridges.intersection(lost) or (len(lost) > 1 and would_split(lines.isin(lost)))
    ]
