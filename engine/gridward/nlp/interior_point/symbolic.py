"""This module finds fill-reducing orders, fill and the positions of entries in sparse patterns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import spilu

from gridward.arrays import Ints
from gridward.jit import kernel

Indices = NDArray[np.uint32]  # unsigned, which spares numba a test for negative indices


class Pattern(NamedTuple):
    """Row i has the sorted columns `columns[first[i]:first[i + 1]]`."""

    first: Indices
    columns: Indices

    @classmethod
    def of(cls, rows: Ints, columns: Ints, size: int) -> "Pattern":
        """Build the sparse pattern of a square matrix from the rows and columns of its entries."""
        matrix = csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32))

    def entries(self) -> tuple[Ints, Ints]:
        """Return the row and the column of each entry of the pattern."""
        rows = np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))
        return rows, self.columns.astype(np.int64)

    def find(self, rows: Ints, columns: Ints) -> Ints:
        """Return the position of each given entry in the pattern, which must hold them all."""
        found = np.empty(len(rows), np.int64)
        _find_positions(self.first, self.columns, rows, columns, found)
        return found

    def pairs(self) -> tuple[Ints, Ints]:
        """Return, row by row, each column paired with itself and each later column of its row."""
        position = np.arange(len(self.columns))
        count = np.repeat(self.first[1:], np.diff(self.first)) - position
        other = np.arange(count.sum()) + np.repeat(position - np.cumsum(count) + count, count)
        columns = self.columns.astype(np.int64)
        return np.repeat(columns, count), columns[other]

    def parents(self) -> Ints:
        """Return each row's parent in the elimination tree, given that this is a factor's pattern.

        The parent of a root is the number of rows.
        """
        size = len(self.first) - 1
        first_column = np.append(self.columns, 0)[self.first[:-1]]
        return np.where(np.diff(self.first) > 0, first_column, size).astype(np.int64)


@kernel
def _find_positions(first: Indices, columns: Indices, i: Ints, j: Ints, found: Ints) -> None:
    """Fill `found` with the position of each entry (i, j) in a pattern, by binary search."""
    for k in range(len(i)):
        low, high = np.int64(first[i[k]]), np.int64(first[i[k] + 1])
        while high - low > 1:
            middle = (low + high) >> 1
            if columns[middle] <= j[k]:
                low = middle
            else:
                high = middle
        found[k] = low


def factor_pattern(i: Ints, j: Ints, size: int, pivots: int) -> Pattern:
    """Return the pattern of the upper factor's rows, including fill.

    The matrix is symmetric with the entries (i, j), and its first `pivots` unknowns are eliminated
    in order.
    """
    low, high = np.minimum(i, j), np.maximum(i, j)
    kept = low < pivots
    earlier = Pattern.of(high[kept], low[kept], size)
    counts = np.zeros(pivots, np.uint32)
    _trace_factor_entries(*earlier, np.full((2, pivots), -1), counts, np.zeros(0, np.uint32))
    first = np.append(0, np.cumsum(counts)).astype(np.uint32)
    columns = np.empty(first[-1], np.uint32)
    _trace_factor_entries(*earlier, np.full((2, pivots), -1), first[:-1].copy(), columns)
    return Pattern(first, columns)


@kernel
def _trace_factor_entries(
    first: Indices, earlier: Indices, work: Ints, end: Indices, columns: Indices
) -> None:
    """Count the entries of each row of the factor, and list them too if `columns` is not empty.

    Column j of the factor has an entry for each pivot on the elimination tree's paths from the
    matrix's entries in that column up to j.
    """
    parent, seen = work[0], work[1]
    for j in range(len(first) - 1):
        for entry in range(first[j], first[j + 1]):
            i = np.int64(earlier[entry])
            while i < j and i < len(end) and seen[i] != j:
                seen[i] = j
                if len(columns):
                    columns[end[i]] = j
                end[i] += 1
                if parent[i] < 0:
                    parent[i] = j
                i = parent[i]


def minimum_degree(i: Ints, j: Ints, size: int) -> Ints:
    """Return each vertex's place in SuperLU's multiple minimum degree order of the edges (i, j)."""
    if not len(i):
        return np.arange(size)
    edges = csc_array((np.ones(len(i)), (i, j)), shape=(size, size))
    dominant = csc_array(diags_array(np.full(size, 1e9)) + edges)
    # SciPy gives the order only with a factorisation, so ask for a factor that drops every entry.
    factors = spilu(
        dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0,
        options={"SymmetricMode": True}, panel_size=1, relax=1,
    )  # fmt: skip
    return factors.perm_c.astype(np.int64)


def postorder(parents: Ints) -> Ints:
    """Return a tree's vertices in postorder, which keeps each subtree's blocks near in memory."""
    size = len(parents)
    tree = csr_array((np.ones(size), (parents, np.arange(size))), shape=(size + 1, size + 1))
    return depth_first_order(tree, size, return_predecessors=False)[:0:-1].astype(np.int64)
