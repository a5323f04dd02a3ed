"""This module factorises a symmetric indefinite matrix as L D L', in a fixed order.

Scalar pivots come first, and then 4x4 blocks. Pivots are chosen only inside a block, by Bunch and
Parlett's rule. The pivots give the inertia.
"""

import numpy as np
from numpy.typing import NDArray

from gridward.arrays import Bools, Floats
from gridward.jit import kernel
from gridward.nlp.interior_point.block_product import set_product, subtract_product
from gridward.nlp.interior_point.structure import WIDTH, Structure
from gridward.nlp.interior_point.symbolic import Indices

_BUNCH_PARLETT = (1 + 17**0.5) / 8
_LEAST_ADDED, _MOST_ADDED = 1e-6, 1e20

Signs = NDArray[np.int8]


def _aligned_zeros(size: int) -> Floats:
    """Return an array of zeros that starts on a cache line."""
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size]


class Factors:
    """The factors hold the L D L' factorisation of a KKT matrix whose pattern does not change."""

    def __init__(self, structure: Structure, is_row: Bools) -> None:
        self._scalars, self._nodes = structure.scalars, structure.nodes
        self._place, self._entries, self._updates = (
            each.astype(np.uint32)
            for each in (structure.place, structure.entries, structure.updates)
        )
        self._count, nodes = len(self._scalars.first) - 1, len(self._nodes.first) - 1
        self._values = _aligned_zeros(
            structure.blocks_from + 16 * (nodes + len(self._nodes.columns))
        )
        self._blocks = self._values[structure.blocks_from :].reshape(-1, WIDTH, WIDTH)
        self._transforms = _aligned_zeros(16 * nodes).reshape(-1, WIDTH, WIDTH)
        longest = int(np.diff(self._nodes.first).max(initial=0))
        self._work = _aligned_zeros(16 * (longest + 2)).reshape(-1, WIDTH, WIDTH)
        self._x = np.zeros(self._count + WIDTH * nodes)
        unused = np.ones(len(self._x), bool)
        unused[self._place] = False
        node, lane = np.divmod(np.flatnonzero(unused) - self._count, WIDTH)
        self._padding = structure.blocks_from + 16 * node + 5 * lane
        self._signs = np.zeros(len(self._x), np.int8)
        self._signs[self._place] = np.where(is_row, -1, 1)
        self._added = np.zeros(len(self._x))

    def factorise(self, matrix: Floats) -> int:
        """Factorise the matrix, and return how many of its eigenvalues are negative.

        `matrix` holds the diagonal and then the other entries. The result is negative if the matrix
        is singular.
        """
        return self._eliminate(matrix, np.zeros_like(self._signs))

    def factorise_convexified(self, matrix: Floats) -> int:
        """Factorise the matrix, raising the variables' diagonal wherever a pivot has wrong inertia.

        A pivot's inertia is wrong if it has more negative eigenvalues than constraint rows. The
        addition roughly reflects the negative curvature, and is made in `matrix` too. The result is
        the number of negative eigenvalues, as for `factorise`.
        """
        self._added.fill(0.0)
        negative = self._eliminate(matrix, self._signs)
        matrix[: len(self._place)] += self._added[self._place]
        return negative

    def _eliminate(self, matrix: Floats, signs: Signs) -> int:
        """Eliminate the scalar pivots and then the blocks, and count the negative eigenvalues.

        `signs` is 1 for a variable and -1 for a constraint row, so that wrong inertia can be
        corrected. If all signs are 0, the matrix is factorised as it is.
        """
        values, count, added = self._values, self._count, self._added
        values.fill(0.0)
        values[self._padding] = 1.0
        return _eliminate_scalars(
            matrix, self._entries, values, *self._scalars, self._updates, signs, added
        ) + _eliminate_nodes(
            self._blocks, *self._nodes, self._transforms, self._work,
            signs[count:].reshape(-1, WIDTH), added[count:].reshape(-1, WIDTH),
        )  # fmt: skip

    def solve(self, right: Floats) -> Floats:
        """Solve the factorised linear system for one right-hand side."""
        x, result = self._x, np.empty_like(right)
        x.fill(0.0)
        _forward_substitute(self._values, *self._scalars, self._place, right, x)
        at_nodes = x[self._count :].reshape(-1, WIDTH)
        _solve_nodes(self._blocks, *self._nodes, self._transforms, at_nodes)
        _back_substitute(self._values, *self._scalars, self._place, x, result)
        return result


_SINGULAR = -(2**40)


@kernel
def _eliminate_scalars(
    matrix: Floats, entries: Indices, values: Floats, first: Indices, later: Indices,
    updates: Indices, signs: Signs, added: Floats,
) -> int:  # fmt: skip
    """Load the matrix into `values`, eliminate the scalar pivots, and count the negative ones.

    Each pivot is replaced by its inverse, and its row is divided by the pivot.
    """
    for k in range(len(matrix)):
        values[entries[k]] = matrix[k]
    rows, negative, update = values[len(first) - 1 :], 0, 0
    for k in range(len(first) - 1):
        if signs[k] > 0 and values[k] <= 0:
            added[k] = _LEAST_ADDED - 2 * values[k]
            values[k] += added[k]
        if not abs(values[k]) > 0:
            return _SINGULAR
        negative += values[k] < 0
        values[k] = inverse = 1 / values[k]
        for a in range(first[k], first[k + 1]):
            multiple = rows[a] * inverse
            for b in range(a, first[k + 1]):
                values[updates[np.uint64(update)]] -= multiple * rows[b]
                update += 1
            rows[a] = multiple
    return negative


@kernel
def _diagonalise(a: Floats, t: Floats, inverse: Floats) -> int:
    """Reduce a symmetric 4x4 block to 1x1 and 2x2 pivots, and count its negative eigenvalues.

    `t` receives a transform for which t' a t has only such pivots, and `inverse` the inverse of
    that product. The block's own inverse would lose the small pivots, and with them the inertia.
    """
    for i in range(4):
        for j in range(4):
            a[max(i, j), min(i, j)] = a[min(i, j), max(i, j)]
            t[i, j], inverse[i, j] = i == j, 0.0
    negative, left = 0, 4
    while left:
        # Eliminated rows and columns are zero, so they are never the largest.
        diagonal, other, k, p, q = 0.0, 0.0, 0, 0, 0
        for i in range(4):
            if abs(a[i, i]) > diagonal:
                diagonal, k = abs(a[i, i]), i
            for j in range(i):
                if abs(a[i, j]) > other:
                    other, p, q = abs(a[i, j]), i, j
        if not 0 < diagonal + other < np.inf:
            return _SINGULAR
        if diagonal >= _BUNCH_PARLETT * other:
            p = q = k
            pp, pq, qq = 1 / a[k, k], 0.0, 0.0
            negative, left = negative + (pp < 0), left - 1
        else:
            scale = 1 / (a[p, p] * a[q, q] - other * other)
            pp, pq, qq = a[q, q] * scale, -a[p, q] * scale, a[p, p] * scale
            negative, left = negative + 1, left - 2
        inverse[p, q] = inverse[q, p] = pq
        inverse[q, q] = qq
        inverse[p, p] = pp
        for i in range(4):
            if i != p and i != q:
                of_p, of_q = a[i, p] * pp + a[i, q] * pq, a[i, p] * pq + a[i, q] * qq
                for j in range(4):
                    a[i, j] -= of_p * a[p, j] + of_q * a[q, j]
                    t[j, i] -= of_p * t[j, p] + of_q * t[j, q]
        for i in range(4):
            a[i, p] = a[i, q] = a[p, i] = a[q, i] = 0.0
    return negative


@kernel
def _factorise_pivot_block(
    block: Floats, signs: Signs, added: Floats, t: Floats, work: Floats
) -> int:
    """Diagonalise a 4x4 pivot block in place, and return its number of negative eigenvalues.

    The diagonal of the block's variables is shifted if the block's inertia is wrong.
    """
    rows = variables = 0
    for i in range(4):
        rows, variables = rows + (signs[i] < 0), variables + (signs[i] > 0)
        for j in range(4):
            work[0, i, j] = block[i, j]
    shift, is_last = 0.0, not variables
    while True:
        for i in range(4):
            for j in range(4):
                work[1, i, j] = work[0, i, j]
            added[i] = shift if signs[i] > 0 else 0.0
            work[1, i, i] += added[i]
        negative = _diagonalise(work[1], t, block)
        is_right = 0 <= negative <= rows
        if is_last or (is_right and not shift) or shift > _MOST_ADDED:
            return negative
        # The least shift that is enough would leave the block nearly singular, so double it.
        shift, is_last = max(2 * shift, _LEAST_ADDED), is_right


@kernel
def _eliminate_nodes(
    blocks: Floats, first: Indices, later: Indices, transforms: Floats, work: Floats,
    signs: Signs, added: Floats,
) -> int:  # fmt: skip
    """Eliminate the 4x4 pivot blocks in order, and return the number of negative eigenvalues.

    Each pivot block is replaced by the inverse d of its pivots, and each block u of its row by d t'
    u.
    """
    size, negative, spare = len(first) - 1, 0, work[-2:]
    rows = blocks[size:]
    for k in range(size):
        negative += _factorise_pivot_block(blocks[k], signs[k], added[k], transforms[k], spare)
        if negative < 0:
            return _SINGULAR
        start, stop = np.int64(first[k]), np.int64(first[k + 1])
        for a in range(start, stop):
            set_product(work, a - start, transforms, k, rows, a)
            set_product(rows, a, blocks, k, work, a - start)
        for a in range(start, stop):
            subtract_product(blocks, later[a], work, a - start, rows, a)
            target = np.uint64(first[later[a]])
            for b in range(a + 1, stop):
                while later[target] != later[np.uint64(b)]:
                    target += np.uint64(1)
                subtract_product(rows, target, work, a - start, rows, b)
                target += np.uint64(1)
    return negative


@kernel
def _forward_substitute(
    values: Floats, first: Indices, later: Indices, place: Indices, right: Floats, x: Floats
) -> None:
    """Permute the right-hand side into x, and substitute forwards through the scalar pivots."""
    for k in range(len(right)):
        x[place[k]] = right[k]
    rows = values[len(first) - 1 :]
    for k in range(len(first) - 1):
        own = x[k]
        for a in range(first[k], first[k + 1]):
            x[later[a]] -= rows[a] * own
        x[k] = own * values[k]


@kernel
def _back_substitute(
    values: Floats, first: Indices, later: Indices, place: Indices, x: Floats, result: Floats
) -> None:
    """Substitute backwards through the scalar pivots, and write x to `result` in the original
    order.
    """
    rows = values[len(first) - 1 :]
    for k in range(len(first) - 2, -1, -1):
        for a in range(first[k], first[k + 1]):
            x[np.uint64(k)] -= rows[a] * x[later[a]]
    for k in range(len(result)):
        result[k] = x[place[k]]


@kernel
def _solve_nodes(blocks: Floats, first: Indices, later: Indices, t: Floats, x: Floats) -> None:
    """Substitute forwards and then backwards through the 4x4 block factors, in place in x."""
    size = len(first) - 1
    u = blocks[size:]
    for k in range(size):
        p = q = r = s = 0.0
        for j in range(4):
            each = x[k, j]
            p, q = p + t[k, j, 0] * each, q + t[k, j, 1] * each
            r, s = r + t[k, j, 2] * each, s + t[k, j, 3] * each
        for a in range(first[k], first[k + 1]):
            for j in range(4):
                x[later[a], j] -= u[a, 0, j] * p + u[a, 1, j] * q + u[a, 2, j] * r + u[a, 3, j] * s
        for j in range(4):
            x[k, j] = (
                blocks[k, j, 0] * p
                + blocks[k, j, 1] * q
                + blocks[k, j, 2] * r
                + blocks[k, j, 3] * s
            )
    for back in range(size):
        k = size - 1 - back
        p, q, r, s = x[k, 0], x[k, 1], x[k, 2], x[k, 3]
        for a in range(first[k], first[k + 1]):
            for j in range(4):
                each = x[later[a], j]
                p, q = p - u[a, 0, j] * each, q - u[a, 1, j] * each
                r, s = r - u[a, 2, j] * each, s - u[a, 3, j] * each
        for j in range(4):
            x[k, j] = t[k, j, 0] * p + t[k, j, 1] * q + t[k, j, 2] * r + t[k, j, 3] * s
