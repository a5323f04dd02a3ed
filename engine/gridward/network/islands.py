"""This module finds a network's islands, and the branches whose loss would split an island."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridward.arrays import Bools, Ints
from gridward.network.grid import Network


def islands(network: Network, in_service: Bools) -> Ints:
    """Return the island of each bus. Islands are numbered from 0 in order of falling size."""
    size, branches = len(network.buses), network.branches
    ends = branches.origin[in_service], branches.end[in_service]
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
    _, label = connected_components(graph, directed=False)
    by_size = np.argsort(-np.bincount(label), kind="stable")
    island: Ints = np.argsort(by_size)[label]
    return island


def reference_buses(network: Network, island: Ints) -> Ints:
    """Return each island's angle reference, the bus most strongly tied to its neighbours."""
    branches, size = network.branches, len(network.buses)
    strength = branches.on / np.maximum(abs(branches.impedance), 0.01)
    ties = np.bincount(branches.origin, strength, size) + np.bincount(branches.end, strength, size)
    order = np.lexsort((-ties, island))
    return order[np.searchsorted(island[order], np.arange(island.max() + 1))]


def dead_buses(network: Network, in_service: Bools, running: Bools) -> Bools:
    """Mark the buses that have no path to a running generator, and so lose their load."""
    island = islands(network, in_service)
    return ~np.isin(island, island[network.generators.bus[running]])


def bridges(network: Network) -> Bools:
    """Mark the branches whose loss alone splits an island."""
    branches, size = network.branches, len(network.buses)
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    live = np.flatnonzero(branches.on)
    ends = branches.origin[live].tolist(), branches.end[live].tolist()
    for branch, origin, end in zip(live.tolist(), *ends, strict=True):
        neighbours[origin].append((end, branch))
        neighbours[end].append((origin, branch))

    # Tarjan: a tree edge is a bridge unless something below it reaches above it.
    is_bridge = np.zeros(len(branches), bool)
    depth, reach = [-1] * size, [0] * size
    for root in range(size):
        if depth[root] >= 0:
            continue
        depth[root] = 0
        path = [(root, -1, iter(neighbours[root]))]
        while path:
            bus, entered_by, unvisited = path[-1]
            for other, branch in unvisited:
                if depth[other] < 0:
                    depth[other] = reach[other] = len(path)
                    path.append((other, branch, iter(neighbours[other])))
                    break
                if branch != entered_by:
                    reach[bus] = min(reach[bus], depth[other])
            else:
                path.pop()
                if path:
                    parent = path[-1][0]
                    is_bridge[entered_by] = reach[bus] > depth[parent]
                    reach[parent] = min(reach[parent], reach[bus])
    return is_bridge
