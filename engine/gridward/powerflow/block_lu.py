"""This sparse LU has a row of 2x2 blocks for each bus, and its factors can be updated in place.

An outage or a PV/PQ switch changes a few blocks of the Jacobian. Bennett's algorithm carries such
a change into the factors along one path of the elimination tree, at a small fraction of the cost
of a solve. General libraries cannot do that, since they pivot; a grid's Jacobian does not need it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from gridward.arrays import Floats, Ints
from gridward.jit import kernel
from gridward.powerflow.blocks import Block, get, minus_product, plus_product, put

Indices = NDArray[np.uint32]
"""Indices are unsigned, which spares numba a test for negative values."""


class Pattern(NamedTuple):
    """A pattern gives the order of elimination, and the blocks of the factors that are not zero.

    Pivot j is bus `order[j]`, and meets the later pivots `later[first[j]:first[j + 1]]`.
    """

    order: Indices
    place: Indices
    first: Indices
    later: Indices


class Factors(NamedTuple):
    """The factors satisfy A = (I + lower)(diagonal + upper).

    `lower` is held by columns and `upper` by rows.
    """

    pattern: Pattern
    blocks: Floats
    """This array holds `inverse_diagonal`, `upper` and `lower`, end to end."""
    inverse_diagonal: Floats
    upper: Floats
    lower: Floats


def analyse(adjacency: csr_array) -> Pattern:
    """Find a minimum-degree order for a symmetric sparsity pattern, and the fill that it causes."""
    dominant = csc_array(diags_array(adjacency.sum(axis=1) + 1.0) - adjacency)
    place = splu(
        dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).perm_c
    order = np.argsort(place)
    permuted = adjacency[order][:, order]
    first, later = _fill(permuted.indptr.astype(np.int64), permuted.indices.astype(np.int64))
    return Pattern(*(each.astype(np.uint32) for each in (order, place, first, later)))


@kernel
def _fill(row_starts: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """Factorise symbolically: list the later pivots that each pivot meets in the factors.

    They are its own neighbours, and those that its children in the elimination tree meet.
    """
    size = len(row_starts) - 1
    first, later = np.zeros(size + 1, np.int64), np.empty(len(columns) + size, np.int64)
    seen_by, child, sibling = np.full(size, -1), np.full(size, -1), np.full(size, -1)
    for j in range(size):
        if first[j] + size > len(later):
            later = np.concatenate((later, later))
        end, met, below = first[j], columns[row_starts[j] : row_starts[j + 1]], child[j]
        while True:
            for k in met:
                if k > j and seen_by[k] != j:
                    at, seen_by[k], end = end, j, end + 1
                    while at > first[j] and later[at - 1] > k:
                        later[at], at = later[at - 1], at - 1
                    later[at] = k
            if below < 0:
                break
            met, below = later[first[below] : first[below + 1]], sibling[below]
        first[j + 1] = end
        if end > first[j]:
            parent = later[first[j]]
            sibling[j], child[parent] = child[parent], j
    return first, later[: first[size]]


def empty_factors(pattern: Pattern) -> Factors:
    size, fill = len(pattern.order), len(pattern.later)
    blocks = np.zeros((size + 2 * fill, 4))
    return Factors(pattern, blocks, *np.split(blocks, [size, size + fill]))


def block_positions(pattern: Pattern, rows: Ints, columns: Ints) -> Indices:
    """Return where in `Factors.blocks` these entries of the matrix go before it is factorised."""
    size, fill = len(pattern.order), len(pattern.later)
    i, j = pattern.place[rows].astype(np.int64), pattern.place[columns].astype(np.int64)
    pivot = np.repeat(np.arange(size), np.diff(pattern.first))
    entry = np.searchsorted(
        pivot * size + pattern.later, np.minimum(i, j) * size + np.maximum(i, j)
    )
    at: Indices = np.select([i == j, i < j], [i, size + entry], size + fill + entry).astype(
        np.uint32
    )
    return at


@kernel
def _block_product(x: Block, y: Block) -> Block:
    return plus_product((0.0, 0.0, 0.0, 0.0), x, y)


@kernel
def _block_inverse(x: Block) -> Block:
    scale = 1 / (x[0] * x[3] - x[1] * x[2])
    return x[3] * scale, -x[1] * scale, -x[2] * scale, x[0] * scale


@kernel
def factorise(lu: Factors) -> None:
    """Replace the matrix in `lu.blocks` by its LU factors."""
    first, later = lu.pattern.first, lu.pattern.later
    diagonal, upper, lower = lu.inverse_diagonal, lu.upper, lu.lower
    one = np.uint32(1)
    for j in range(len(diagonal)):
        pivot = _block_inverse(get(diagonal, j))
        put(diagonal, j, pivot)
        stop = first[j + 1]
        for a in range(first[j], stop):
            put(lower, a, _block_product(get(lower, a), pivot))
        for a in range(first[j], stop):
            k, left, right = later[a], get(lower, a), get(upper, a)
            put(diagonal, k, minus_product(get(diagonal, k), left, right))
            t = np.uint64(first[k])
            for b in range(a + one, stop):
                while later[t] != later[b]:
                    t += one
                put(upper, t, minus_product(get(upper, t), left, get(upper, b)))
                put(lower, t, minus_product(get(lower, t), get(lower, b), right))


@kernel
def add_to_row(lu: Factors, work: Floats, bus: int, own: Block, other: int, mutual: Block) -> None:
    """Update the LU factors in place for a change to one bus's row of the matrix.

    The change adds `own` to block (bus, bus) and `mutual` to block (bus, other), where `other` is a
    neighbour or the bus itself. `work` is zeros of shape (2, buses, 4), and is left so.
    """
    first, later, place = lu.pattern.first, lu.pattern.later, lu.pattern.place
    diagonal, upper, lower = lu.inverse_diagonal, lu.upper, lu.lower
    column, row, zero = work[0], work[1], (0.0, 0.0, 0.0, 0.0)  # the change is column @ row
    put(column, place[bus], (1.0, 0.0, 0.0, 1.0))
    put(row, place[other], mutual)
    put(row, place[bus], own)
    j = min(place[bus], place[other])
    while True:
        x, y = get(column, j), get(row, j)
        put(column, j, zero)
        put(row, j, zero)
        pivot = _block_inverse(plus_product(_block_inverse(get(diagonal, j)), x, y))
        put(diagonal, j, pivot)
        gain = _block_product(y, pivot)
        for a in range(first[j], first[j + 1]):
            k = later[a]
            x_k = minus_product(get(column, k), get(lower, a), x)
            u = plus_product(get(upper, a), x, get(row, k))
            put(column, k, x_k)
            put(upper, a, u)
            put(lower, a, plus_product(get(lower, a), x_k, gain))
            put(row, k, minus_product(get(row, k), gain, u))
        if first[j] == first[j + 1]:
            return
        j = later[first[j]]


@kernel
def solve(lu: Factors, x: Floats) -> None:
    """Replace x, of shape (buses, 2), by the solution of A y = x."""
    order, first, later = lu.pattern.order, lu.pattern.first, lu.pattern.later
    diagonal, upper, lower = lu.inverse_diagonal, lu.upper, lu.lower
    size = len(order)
    y = np.empty((size, 2))
    for j in range(size):
        y[j, 0], y[j, 1] = x[order[j], 0], x[order[j], 1]
    for j in range(size):
        s, t = y[j, 0], y[j, 1]
        for a in range(first[j], first[j + 1]):
            k = later[a]
            y[k, 0] -= lower[a, 0] * s + lower[a, 1] * t
            y[k, 1] -= lower[a, 2] * s + lower[a, 3] * t
    for j in range(size - 1, -1, -1):
        s, t = y[j, 0], y[j, 1]
        for a in range(first[j], first[j + 1]):
            k = later[a]
            s -= upper[a, 0] * y[k, 0] + upper[a, 1] * y[k, 1]
            t -= upper[a, 2] * y[k, 0] + upper[a, 3] * y[k, 1]
        x[order[j], 0] = y[j, 0] = diagonal[j, 0] * s + diagonal[j, 1] * t
        x[order[j], 1] = y[j, 1] = diagonal[j, 2] * s + diagonal[j, 3] * t


@kernel
def solve_transposed(lu: Factors, x: Floats) -> None:
    """Replace each right-hand side in x, of shape (count, buses, 2), by y with A' y = x."""
    order, first, later = lu.pattern.order, lu.pattern.first, lu.pattern.later
    diagonal, upper, lower = lu.inverse_diagonal, lu.upper, lu.lower
    y = np.empty((len(order), 4))
    for pair in range(0, len(x), 2):  # two at a time, as the rows of the blocks
        one, other = x[pair], x[min(pair + 1, len(x) - 1)]
        for j, i in enumerate(order):
            put(y, j, (one[i, 0], one[i, 1], other[i, 0], other[i, 1]))
        for j in range(len(order)):
            rest = get(y, j)
            if rest[0] or rest[1] or rest[2] or rest[3]:
                known = _block_product(rest, get(diagonal, j))
                put(y, j, known)
                for a in range(first[j], first[j + 1]):
                    put(y, later[a], minus_product(get(y, later[a]), known, get(upper, a)))
        for j in range(len(order) - 1, -1, -1):
            known, i = get(y, j), order[j]
            for a in range(first[j], first[j + 1]):
                known = minus_product(known, get(y, later[a]), get(lower, a))
            put(y, j, known)
            one[i, 0], one[i, 1], other[i, 0], other[i, 1] = known
