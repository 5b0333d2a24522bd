"""Where to draw each bus: at its coordinates, or else so that distances on paper follow those in the grid."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from gridopt.network import topology

# networkx's layouts take minutes at thousands of buses. Here each bus heeds only its neighbours and this many others.
PIVOTS, ROUNDS = 120, 60


def positions(network: xr.Dataset) -> tuple[np.ndarray, float]:
    """Each bus's x + iy, and the length on paper of a step in y over that of one in x."""
    given = network.bus_x.values + 1j * network.bus_y.values
    links = [topology.bus_positions(network, network[f"link_bus{end}"]) for end in (0, 1)]
    start, end = (np.concatenate(pair) for pair in zip(topology.line_ends(network), links, strict=True))
    graph = sparse.csr_array((np.ones(start.size), (start, end)), shape=(given.size, given.size))
    graph = (graph + graph.T).sign()
    placed = _placed(given)
    if np.unique(given[placed]).size < 2 or placed.mean() < 0.5:
        return _laid_out(graph), 1.0
    latitude = given[placed].imag
    is_map = np.abs(given.real).max() <= 180 and np.abs(latitude).min() > 5 and np.abs(latitude).max() < 85
    return _fanned_out(_filled(given, placed, graph)), 1 / np.cos(np.deg2rad(latitude.mean())) if is_map else 1.0


def _placed(given: np.ndarray) -> np.ndarray:
    """(0, 0) is the default, and stands for "not known" if the other buses are far from there."""
    others = given[given != 0]
    is_remote = others.size > 1 and np.abs(others).min() > 2 * np.abs(others - others.mean()).max()
    return given != 0 if is_remote or others.size < given.size / 2 else np.ones(given.size, dtype=bool)


def _filled(given: np.ndarray, placed: np.ndarray, graph: sparse.csr_array) -> np.ndarray:
    """A bus without coordinates goes among its neighbours."""
    given, placed = given.copy(), placed.copy()
    while (reached := ~placed & (graph @ placed > 0)).any():
        given[reached] = (graph @ (given * placed))[reached] / (graph @ placed)[reached]
        placed |= reached
    return np.where(placed, given, given[placed].mean())


def _fanned_out(at: np.ndarray) -> np.ndarray:
    """Buses at one place, such as a substation's, go on a small circle, so that what joins them can be seen."""
    same = pd.DataFrame({"x": at.real, "y": at.imag}).groupby(["x", "y"])
    count, radius = same.x.transform("size").to_numpy(), np.abs(at - at.mean()).max() * 0.2 / np.sqrt(at.size)
    return at + (count > 1) * radius * np.exp(2j * np.pi * (same.cumcount().to_numpy() / count + 0.1))


def _laid_out(graph: sparse.csr_array) -> np.ndarray:
    """Pivot MDS (Brandes and Pich), refined by majorising a sparse stress (Ortmann, Klimenta and Brandes)."""
    count = graph.shape[0]
    if count < 3:
        return np.arange(count) + 0j
    pivots, hops = _pivots(graph)
    squares = hops**2 - (hops**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    at = axes[:, :2] * np.sqrt(sizes[:2]) @ [1, 1j]
    at *= hops.mean() / np.abs(at[:, None] - at[pivots]).mean()
    at += np.random.default_rng(0).normal(0, 0.1, (count, 2)) @ [1, 1j]  # or twin buses would never part
    stands_for = np.bincount(hops.argmin(axis=1), minlength=pivots.size)
    weight = np.where(hops > 0, np.minimum(stands_for, hops) / np.maximum(hops, 1) ** 2, 0)
    start, end = graph.nonzero()
    for _ in range(ROUNDS):
        wanted = (weight * (at[pivots] + hops * np.sign(at[:, None] - at[pivots]))).sum(axis=1)
        np.add.at(wanted, start, at[end] + np.sign(at[start] - at[end]))
        at = 0.2 * at + 0.8 * wanted / (weight.sum(axis=1) + np.bincount(start, minlength=count))
    return at


def _pivots(graph: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Buses that lie far from each other, and each bus's number of lines to each. Islands are set apart."""
    pivots, columns, nearest = [], [], np.full(graph.shape[0], np.inf)
    for number in range(min(PIVOTS, graph.shape[0])):
        # Many lone buses must not use up the pivots.
        candidates = nearest if number < PIVOTS // 4 else np.where(np.diff(graph.indptr) > 0, nearest, nearest > 0)
        pivots.append(int(candidates.argmax()))
        columns.append(shortest_path(graph, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    hops = np.column_stack(columns)
    return np.array(pivots), np.where(np.isfinite(hops), hops, 0.7 * hops[np.isfinite(hops)].max() + 2)
