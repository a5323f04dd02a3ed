"""Solve with each outage's Jacobian from the base case's factors, by the compensation method.

An outage's Jacobian is the base case's A = (I + L)(D + U), plus terms e c' of rank one: four for an
opened branch, and one for each plant that has switched between PV and PQ. With the columns
f = (I + L)^-1 e and the rows g = c' (D + U)^-1, Woodbury's identity gives the solution

    y = (I + L)^-1 b,    (I + G F) w = G y,    x = (D + U)^-1 (y - F w).

The first and last steps are the same for every outage, and run in lanes. Each f and g is zero but
on one path of the elimination tree, so the middle step touches only a small part of the grid.
Buses are numbered here in their order of elimination.
"""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.jit import inner_kernel, kernel
from gridward.powerflow.batch.lanes import WIDTH, load, store
from gridward.powerflow.block_lu import Factors, Indices, Pattern
from gridward.powerflow.blocks import Block, get, minus_product, plus_product, put
from gridward.powerflow.newton import dot

_MOST_SLOTS = 1500
"""The products of this many terms take 36 MB."""


class Terms(NamedTuple):
    """This table holds terms of rank one, each along its path of the elimination tree.

    A path is listed from the root down, so two paths share their beginning.
    """

    length: Ints
    """Each term's path has this many buses. The length is 0 until the term is first needed."""
    path: Indices
    f: Floats
    g: Floats
    depth: Ints
    """The path from each bus to the root has this length."""
    work: Floats
    slot: Ints
    """Each term has this place in `products`, or -1. The last entry counts the places taken."""
    products: Floats
    """Two lasting terms a and b have the products g_a f_b and g_b f_a, or zeros until known."""


class Compensation(NamedTuple):
    """A compensation holds each lane's present terms, and the inverse of their matrix I + G F."""

    size: Ints
    term: Ints
    inverse: Floats
    work: Floats


def empty_terms(pattern: Pattern, count: int) -> Terms:
    """Allocate a table for `count` compensation terms, none of which is defined yet."""
    depth = _depths(pattern.first, pattern.later)
    f, g = np.zeros((2, count, 2 * depth.max()))
    path = np.zeros((count, depth.max()), np.uint32)
    slots = min(count, _MOST_SLOTS)
    return Terms(
        np.zeros(count, np.int64), path, f, g, depth, np.zeros((2, len(depth), 4)),
        np.r_[np.full(count, -1), 0], np.zeros((slots, slots, 2)),
    )  # fmt: skip


def empty_compensation(most_terms: int) -> Compensation:
    """Allocate a compensation with no terms yet, and room for `most_terms` in each lane."""
    return Compensation(
        np.zeros(WIDTH, np.int64), np.zeros((WIDTH, most_terms), np.int64),
        np.zeros((WIDTH, most_terms, most_terms)), np.zeros((4, most_terms)),
    )  # fmt: skip


@kernel
def _depths(first: Indices, later: Indices) -> Ints:
    """Return the number of buses on the path from each bus to the root of the elimination tree."""
    depth = np.ones(len(first) - 1, np.int64)
    for j in range(len(depth) - 1, -1, -1):
        if first[j] < first[j + 1]:
            depth[j] += depth[later[first[j]]]
    return depth


@inner_kernel
def define_terms(
    lu: Factors, terms: Terms, of_p: int, of_q: int, bus: int, own: Block, other: int, mutual: Block
) -> None:
    """Define the two terms that add `own` and `mutual` to a bus's P and Q rows of the Jacobian.

    They go in the columns of the bus and of its neighbour `other`. If `of_p` is the same as `of_q`,
    only the term of the Q row is kept.
    """
    first, later = lu.pattern.first, lu.pattern.later
    diagonal, upper, lower = lu.inverse_diagonal, lu.upper, lu.lower
    column, row, zero = terms.work[0], terms.work[1], (0.0, 0.0, 0.0, 0.0)
    path, f, g = terms.path, terms.f, terms.g
    put(column, bus, (1.0, 0.0, 0.0, 1.0))
    put(row, other, mutual)
    put(row, bus, own)
    j = min(bus, other)
    terms.length[of_p] = terms.length[of_q] = terms.depth[j]
    for d in range(terms.depth[j] - 1, -1, -1):
        x, y = get(column, j), plus_product(zero, get(row, j), get(diagonal, j))
        put(column, j, zero)
        put(row, j, zero)
        path[of_p, d] = path[of_q, d] = j
        f[of_p, 2 * d], f[of_p, 2 * d + 1], g[of_p, 2 * d], g[of_p, 2 * d + 1] = (
            x[0], x[2], y[0], y[1],
        )  # fmt: skip
        f[of_q, 2 * d], f[of_q, 2 * d + 1], g[of_q, 2 * d], g[of_q, 2 * d + 1] = (
            x[1], x[3], y[2], y[3],
        )  # fmt: skip
        for a in range(first[j], first[j + 1]):
            k = later[a]
            put(column, k, minus_product(get(column, k), get(lower, a), x))
            put(row, k, minus_product(get(row, k), y, get(upper, a)))
        if d:
            j = later[first[j]]


@inner_kernel
def mark_as_lasting(terms: Terms, term: int) -> None:
    """Let the products of a term be remembered, since it will never be defined again."""
    if terms.slot[-1] < len(terms.products):
        terms.slot[term] = terms.slot[-1]
        terms.slot[-1] += 1


@inner_kernel
def add_term(terms: Terms, compensation: Compensation, lane: int, new: int) -> bool:
    """Add a term of rank one to a lane's Jacobian, by bordering the lane's inverse of I + G F.

    Return False if there is no room for another term.
    """
    count, term, inverse = compensation.size[lane], compensation.term, compensation.inverse
    if count == term.shape[1]:
        return False
    work, path, f, g, length = compensation.work, terms.path, terms.f, terms.g, terms.length
    slot, products = terms.slot, terms.products
    column, row, right, left = work[0, :count], work[1, :count], work[2, :count], work[3, :count]
    for a in range(count):
        old = term[lane, a]
        left[a], is_lasting = 0.0, min(slot[old], slot[new]) >= 0
        if is_lasting and products[slot[new], slot[old], 0]:
            column[a], row[a] = products[slot[new], slot[old], 0], products[slot[new], slot[old], 1]
            continue
        shared, apart = 0, min(length[old], length[new])
        while shared < apart:
            middle = (shared + apart) // 2
            if path[old, middle] == path[new, middle]:
                shared = middle + 1
            else:
                apart = middle
        above = beside = 0.0
        for d in range(np.uint64(2 * shared)):
            above += g[old, d] * f[new, d]
            beside += g[new, d] * f[old, d]
        column[a], row[a] = above, beside
        if is_lasting:
            products[slot[new], slot[old], 0], products[slot[new], slot[old], 1] = above, beside
    for a in range(count):
        total, weight = 0.0, row[a]
        for b in range(np.uint64(count)):
            total += inverse[lane, a, b] * column[b]
            left[b] += weight * inverse[lane, a, b]
        right[a] = total
    scale = 1 / (1 + dot(g[new, : 2 * length[new]], f[new]) - dot(row, right))
    for a in range(count):
        weight = scale * right[a]
        for b in range(np.uint64(count)):
            inverse[lane, a, b] += weight * left[b]
        inverse[lane, a, count], inverse[lane, count, a] = -weight, -scale * left[a]
    inverse[lane, count, count], term[lane, count] = scale, new
    compensation.size[lane] += 1
    return True


@inner_kernel
def remove_term(compensation: Compensation, lane: int, old: int) -> None:
    """Take a term of rank one out of a lane's Jacobian, and shrink the inverse of I + G F."""
    term, inverse, last = compensation.term, compensation.inverse, compensation.size[lane] - 1
    at = 0
    while term[lane, at] != old:
        at += 1
    row = compensation.work[0]
    for b in range(last + 1):
        row[b], inverse[lane, at, b] = inverse[lane, at, b], inverse[lane, last, b]
    for a in range(last):
        weight = inverse[lane, a, at] / row[at]
        for b in range(np.uint64(last + 1)):
            inverse[lane, a, b] -= weight * row[b]
        inverse[lane, a, at] = inverse[lane, a, last]
    term[lane, at], compensation.size[lane] = term[lane, last], last


@inner_kernel
def solve(lu: Factors, terms: Terms, compensation: Compensation, wanted: Floats, x: Floats) -> None:
    """Solve with each lane's Jacobian, replacing the right-hand side x by the solution.

    The array x has two rows to a bus. The solution is right only in the `wanted` lanes.
    """
    first, later = lu.pattern.first, lu.pattern.later
    diagonal, upper, lower = lu.inverse_diagonal, lu.upper, lu.lower
    for j in range(len(diagonal)):
        s, t = load(x, 2 * j), load(x, 2 * j + 1)
        for a in range(first[j], first[j + 1]):
            k, block = 2 * later[a], get(lower, a)
            store(x, k, load(x, k) - block[0] * s - block[1] * t)
            store(x, k + 1, load(x, k + 1) - block[2] * s - block[3] * t)
    for lane in range(WIDTH):
        if wanted[lane]:
            _compensate(terms, compensation, lane, x)
    for j in range(len(diagonal) - 1, -1, -1):
        s, t = load(x, 2 * j), load(x, 2 * j + 1)
        for a in range(np.int64(first[j + 1]) - 1, np.int64(first[j]) - 1, -1):
            k, block = 2 * later[np.uint64(a)], get(upper, a)
            angle, voltage = load(x, k), load(x, k + 1)
            s -= block[0] * angle + block[1] * voltage
            t -= block[2] * angle + block[3] * voltage
        block = get(diagonal, j)
        store(x, 2 * j, block[0] * s + block[1] * t)
        store(x, 2 * j + 1, block[2] * s + block[3] * t)


@inner_kernel
def _compensate(terms: Terms, compensation: Compensation, lane: int, y: Floats) -> None:
    """Apply Woodbury's correction for one lane's terms, replacing that lane of y by y - F w."""
    count, term, inverse = compensation.size[lane], compensation.term, compensation.inverse
    path, f, g, length, seen = terms.path, terms.f, terms.g, terms.length, compensation.work[0]
    flat, p_row, q_row = y.reshape(-1), np.uint64(lane), np.uint64(lane + WIDTH)
    stride, one, two = np.uint64(2 * WIDTH), np.uint64(1), np.uint64(2)
    for a in range(count):
        t, total = term[lane, a], 0.0
        for d in range(np.uint64(length[t])):
            at = stride * path[t, d]
            total += g[t, two * d] * flat[at + p_row] + g[t, two * d + one] * flat[at + q_row]
        seen[a] = total
    for a in range(count):
        t, w = term[lane, a], 0.0
        for b in range(np.uint64(count)):
            w += inverse[lane, a, b] * seen[b]
        for d in range(np.uint64(length[t])):
            at = stride * path[t, d]
            flat[at + p_row] -= w * f[t, two * d]
            flat[at + q_row] -= w * f[t, two * d + one]
