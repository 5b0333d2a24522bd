"""The parts of an LP that no row joins, so that each can be solved by itself. Often each is one snapshot."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def joined_ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges that begin at `starts` and have these lengths, one after the other."""
    ends = counts.cumsum()
    return np.arange(counts.sum()) + (starts - ends + counts).repeat(counts)


class Members:
    """The variables, the rows or the snapshots of each component."""

    def __init__(self, component: np.ndarray, count: int) -> None:
        """`component` is −1 for one that belongs to none."""
        self.component = component
        self._order = np.argsort(component, kind="stable")
        sizes = np.bincount(component + 1, minlength=count + 1)
        self._starts, self.counts = sizes.cumsum()[:-1], sizes[1:]

    def of(self, components: np.ndarray) -> np.ndarray:
        return self._order[joined_ranges(self._starts[components], self.counts[components])]

    def paired(self, these: np.ndarray, those: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Members of `these` components, and the members that stand at the same places in `those`."""
        counts = np.minimum(self.counts[these], self.counts[those])
        return (
            self._order[joined_ranges(self._starts[these], counts)],
            self._order[joined_ranges(self._starts[those], counts)],
        )


@dataclass(frozen=True)
class Components:
    variables: Members
    rows: Members
    snapshots: Members

    @property
    def count(self) -> int:
        return self.rows.counts.size


def rows_across_snapshots(matrix: sparse.csr_array, snapshot: np.ndarray) -> np.ndarray:
    """Whether each row holds variables of two snapshots. `snapshot` is by variable, and −1 for one that has none."""
    entries = snapshot[matrix.indices]
    rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))[entries >= 0]
    entries = entries[entries >= 0]
    changes = (np.diff(entries) != 0) & (np.diff(rows) == 0)
    return np.bincount(rows[1:][changes], minlength=matrix.shape[0]) > 0


def components_of(
    matrix: sparse.csr_array, is_used: np.ndarray, snapshot: np.ndarray, term_labels: np.ndarray
) -> Components:
    """Under the rows that `is_used` marks. The terms of a snapshot share pooled rows, and so are in its component."""
    snapshots, (rows, variables) = len(term_labels), matrix.shape
    # The nodes are the snapshots, the variables that have none, and the rows.
    is_loose = snapshot < 0
    node = np.where(is_loose, snapshots + is_loose.cumsum() - 1, snapshot)
    first_row = snapshots + int(is_loose.sum())

    row_of_entry = np.arange(rows).repeat(np.diff(matrix.indptr))
    node_of_entry = node[matrix.indices]
    is_new = np.append(True, (np.diff(node_of_entry) != 0) | (np.diff(row_of_entry) != 0))[: node_of_entry.size]
    is_new &= is_used[row_of_entry]
    own, terms = np.nonzero((node[term_labels] != np.arange(snapshots)[:, None]) & (term_labels >= 0))
    starts = np.append(first_row + row_of_entry[is_new], own)
    ends = np.append(node_of_entry[is_new], node[term_labels[own, terms]])

    graph = sparse.coo_array((np.ones(starts.size), (starts, ends)), shape=(first_row + rows,) * 2)
    _, component = connected_components(graph, directed=False)
    of_rows = np.where(is_used, component[first_row:], -1)
    count = int(max(component[:first_row].max(), of_rows.max(initial=0))) + 1
    return Components(
        Members(component[node[:variables]], count), Members(of_rows, count), Members(component[:snapshots], count)
    )
