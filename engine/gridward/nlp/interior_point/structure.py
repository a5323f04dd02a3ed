"""This module orders the KKT matrix for elimination, from its pattern and the blocks' keys.

Variables and equations that share their keys and form a network (for a grid: an angle, a voltage
and two balances at each bus) make nodes of four. Small clusters of other unknowns are eliminated
first, by scalar pivots. What is left couples distant nodes, and is packed into extra nodes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridward.arrays import Bools, Ints
from gridward.nlp.interior_point.symbolic import Pattern, factor_pattern, minimum_degree, postorder

WIDTH = 4
_MOST_NEIGHBOURS = 12  # An unknown with more neighbours than this is not a scalar pivot.
_LARGEST_CLUSTER = 64


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The ordering needs these facts about each unknown of the KKT system."""

    block: Ints
    key: Ints
    is_row: Bools
    """This mask marks the unknowns that are constraints' multipliers."""
    is_equation: Bools
    is_definite: Bools
    """This mask marks the variables whose diagonal is sure to be positive."""


@dataclass(frozen=True, eq=False)
class Structure:
    """The factor stores the scalar pivots, their rows, the nodes' pivot blocks, and their rows."""

    place: Ints
    """Each unknown has this place. The scalar pivots come first, then `WIDTH` places per node."""
    scalars: Pattern
    """This pattern has the rows of the scalar pivots, and its columns are places."""
    nodes: Pattern
    entries: Ints
    """The matrix's diagonal, and then its other entries, go to these positions in the factor."""
    updates: Ints
    """The update from each of `scalars.pairs()` is subtracted at this position in the factor."""
    blocks_from: int


def analyse(unknowns: Unknowns, pattern: Pattern) -> Structure:
    """Choose the elimination order of a KKT matrix, and return the layout of its factor.

    `pattern` has the entries above the diagonal.
    """
    i, j = pattern.entries()
    size, vertex = len(unknowns.key), _network_vertices(unknowns, i, j)
    pivots = _scalar_pivots(unknowns, i, j, vertex < 0)
    count, kept = len(pivots), np.ones(size, bool)
    kept[pivots] = False
    rest = np.flatnonzero(kept)
    rank = np.empty(size, np.int64)
    rank[pivots], rank[rest] = np.arange(count), np.arange(count, size)

    i, j = rank[i], rank[j]
    scalars = factor_pattern(i, j, size, count)
    filled = scalars.pairs()
    i, j = np.concatenate([rank, i, filled[0]]), np.concatenate([rank, j, filled[1]])
    i, j = np.minimum(i, j), np.maximum(i, j)
    early, late = np.flatnonzero(i < count), np.flatnonzero(i >= count)
    a, b = i[late] - count, j[late] - count
    lane, nodes = _pack_into_nodes(vertex[rest], unknowns.is_row[rest], a, b)

    blocks_from = -(-(count + len(scalars.columns)) // WIDTH**2) * WIDTH**2
    position = np.empty(len(i), np.int64)
    i, j = i[early], j[early]
    position[early] = np.where(i == j, i, count + scalars.find(i, j))
    position[late] = blocks_from + _block_positions(nodes, lane[a], lane[b])
    place = np.append(np.arange(count), count + lane)
    return Structure(
        place[rank], Pattern(scalars.first, place[scalars.columns].astype(np.uint32)), nodes,
        position[: size + len(pattern.columns)], position[size + len(pattern.columns) :],
        blocks_from,
    )  # fmt: skip


def _block_positions(nodes: Pattern, a: Ints, b: Ints) -> Ints:
    """Return where each entry (a, b) of the matrix lies in the storage of the 4x4 blocks."""
    a, b = np.minimum(a, b), np.maximum(a, b)
    i, j = a >> 2, b >> 2
    block = np.where(i == j, i, len(nodes.first) - 1 + nodes.find(i, j))
    positions: Ints = (block << 4) + ((a & 3) << 2) + (b & 3)
    return positions


def _components(i: Ints, j: Ints, size: int) -> Ints:
    """Return the connected component of each vertex in the graph with the edges (i, j)."""
    graph = coo_array((np.ones(len(i)), (i, j)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _network_vertices(unknowns: Unknowns, i: Ints, j: Ints) -> Ints:
    """Return the network vertex, such as a bus, that each unknown belongs to, or -1 for none.

    A block of variables and a block of equations form a network if nearly every variable enters the
    equation with its own key, and some enter other equations too.
    """
    block, key = unknowns.block, unknowns.key
    blocks = int(block.max(initial=0)) + 1
    jacobian = ~unknowns.is_row[i] & unknowns.is_equation[j]
    i, j = i[jacobian], j[jacobian]
    pair = block[i] * blocks + block[j]
    pairs, own = np.unique(pair[key[i] == key[j]], return_counts=True)
    variables, equations = np.divmod(pairs, blocks)
    sizes = np.bincount(block, minlength=blocks)
    linked = (2 * own > sizes[equations]) & np.isin(pairs, pair[key[i] != key[j]])
    family = _components(variables[linked], equations[linked], blocks)
    members = np.bincount(family)[family]
    at = np.flatnonzero(((members > 1) & (members <= WIDTH))[block])
    vertex = np.full(len(key), -1)
    vertex[at] = np.unique(key[at] * blocks + family[block[at]], return_inverse=True)[1]
    # Keys need not be distinct.
    vertex[at[np.bincount(vertex[at])[vertex[at]] > WIDTH]] = -1
    return vertex


def _scalar_pivots(unknowns: Unknowns, i: Ints, j: Ints, eligible: Bools) -> Ints:
    """Return the unknowns that are eliminated first as scalar pivots, in their order."""
    size = len(eligible)
    degree = np.bincount(i, minlength=size) + np.bincount(j, minlength=size)
    eligible = eligible & (degree <= _MOST_NEIGHBOURS)
    within = eligible[i] & eligible[j]
    cluster = _components(i[within], j[within], size)
    at = np.flatnonzero(eligible & (np.bincount(cluster)[cluster] <= _LARGEST_CLUSTER))
    # A row on one variable only adds to its diagonal. Definite variables give the other rows
    # their pivots, and those rows give the remaining variables theirs.
    is_row = unknowns.is_row[at]
    turn = np.select([is_row & (degree[at] <= 1), unknowns.is_definite[at], is_row], [0, 1, 2], 3)
    return at[np.argsort(4 * cluster[at] + turn, kind="stable")]


def _pack_into_nodes(vertex: Ints, is_row: Bools, a: Ints, b: Ints) -> tuple[Ints, Pattern]:
    """Pack the unknowns into nodes of up to four, in an order that keeps the fill small.

    Return each unknown's place among the nodes' lanes, and the pattern of the block factor.
    """
    alone = vertex < 0
    vertex = np.where(alone, vertex.max(initial=0) + np.cumsum(alone), vertex)
    vertex = np.unique(vertex, return_inverse=True)[1]
    weight = np.bincount(vertex)
    size = len(weight)
    i, j = vertex[a], vertex[b]
    apart = i != j
    i, j = i[apart], j[apart]
    i, j = Pattern.of(np.minimum(i, j), np.maximum(i, j), size).entries()

    # The border comes last. It has the dense vertices, and the few with more equations than
    # variables (a reference bus), whose pivot blocks are singular until the rest is eliminated.
    border = np.bincount(np.append(i, j), minlength=size) > 40 + 4 * np.sqrt(size)
    short = (2 * np.bincount(vertex, is_row, size) > weight) & (weight > 1)
    if short.sum() <= np.sqrt(size):
        border |= short
    inner = ~(border[i] | border[j])
    order = np.argsort(minimum_degree(i[inner], j[inner], size) + size * border)
    place = np.argsort(order)
    parents = factor_pattern(place[i], place[j], size, size).parents()

    top, sequence = _amalgamated(parents, weight[order]), postorder(parents)
    tops = sequence[top[sequence] == sequence]
    number = np.empty(size, np.int64)
    number[tops] = np.arange(len(tops))
    node = number[top[place]]
    nodes = factor_pattern(node[i], node[j], len(tops), len(tops))
    by_node = np.argsort(node[vertex], kind="stable")
    sorted_nodes, lane = node[vertex[by_node]], np.empty(len(vertex), np.int64)
    lane[by_node] = (
        WIDTH * sorted_nodes + np.arange(len(vertex)) - np.searchsorted(sorted_nodes, sorted_nodes)
    )
    return lane, nodes


def _amalgamated(parents: Ints, weight: Ints) -> Ints:
    """Merge small vertices of the elimination tree into parents that have room in their node.

    Return, for each vertex, the vertex whose node it joins. Such merging causes no fill.
    """
    top, weight = np.arange(len(parents)), weight.copy()
    light = np.flatnonzero((weight < WIDTH) & (parents < len(parents))).tolist()
    for child in light:
        if weight[child] + weight[parent := parents[child]] <= WIDTH:
            weight[parent] += weight[child]
            top[child] = parent
    for child in reversed(light):
        top[child] = top[top[child]]
    return top
