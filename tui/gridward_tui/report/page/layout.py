"""Places for the buses of a network that has no coordinates, by sparse stress majorisation.

Distances in the drawing approach those along the branches. Each bus is measured against its
neighbours and a sample of pivots, so the work grows only with the size of the network.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra

from gridward.runs.store import Network

Floats = NDArray[np.float64]

_PAIRS = 200_000  # of a bus and a pivot
_FEWEST_PIVOTS, _ITERATIONS = 20, 60
_TRANSFORMER = 0.6  # of a usual line's length


def positions(network: Network) -> Floats:
    """Return the x and y of each bus, with the longer side along x. They never vary."""
    size, branches = len(network.buses), network.branches
    ends = np.sort([branches.origin, branches.end], axis=0)[:, branches.on]
    (origin, end), kept = np.unique(ends, axis=1, return_index=True)
    if not len(origin):
        return np.column_stack([np.arange(size), np.zeros(size)])
    root = np.sqrt(abs(branches.impedance[branches.on][kept]))
    length = (root / np.median(root)).clip(0.7, 2)
    length[~branches.is_line[branches.on][kept]] = _TRANSFORMER
    pivots, distance = _pivots(coo_array((length, (origin, end)), (size, size)).tocsr(), size)

    # Classical scaling on the pivots gives the start.
    squared = distance**2 - (distance**2).mean(axis=0)
    axes, scales, _ = np.linalg.svd(squared - squared.mean(axis=1)[:, None], full_matrices=False)
    z = axes[:, 0] * scales[0] + 1j * axes[:, 1] * scales[1]
    z = z * distance.mean() / max(abs(z[:, None] - z[pivots]).mean(), 1e-9)
    z += [0.1, 0.1j] @ np.random.default_rng(0).normal(size=(2, size))

    # A pivot stands for the buses nearest to it, but less so from among them.
    region = np.bincount(distance.argmin(axis=1), minlength=len(pivots))
    weight = np.minimum(region, 1 + distance**2) / np.where(distance > 0, distance, np.inf) ** 2
    here, there, wanted = np.r_[origin, end], np.r_[end, origin], np.r_[length, length]
    total = weight.sum(axis=1) + np.bincount(here, wanted**-2, size)
    for _ in range(_ITERATIONS):
        moved = (weight * (z[pivots] + distance * _unit(z[:, None] - z[pivots]))).sum(axis=1)
        np.add.at(moved, here, (z[there] + wanted * _unit(z[here] - z[there])) / wanted**2)
        z = (z + 3 * moved / total) / 4
    z -= z.mean()
    z *= np.exp(-0.5j * np.angle((z**2).sum()))
    return np.column_stack([z.real, z.imag])


def _unit(z: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Scale complex numbers to a length of one, and leave zero as it is."""
    return z / (abs(z) + 1e-12)


def _pivots(graph: csr_array, size: int) -> tuple[list[int], Floats]:
    """Choose buses that lie far apart, and return them with every bus's distance to each."""
    pivots: list[int] = []
    columns, nearest = [], np.full(size, np.inf)
    for _ in range(min(max(_PAIRS // size, _FEWEST_PIVOTS), size)):
        # Lone buses would use up the pivots, so every other one is chosen without regard to them.
        reached = np.where(np.isfinite(nearest), nearest, np.inf if len(pivots) % 2 else 0)
        pivots.append(int(reached.argmax()))
        columns.append(dijkstra(graph, False, pivots[-1:])[0])
        nearest = np.minimum(nearest, columns[-1])
    distance = np.array(columns).T
    connected = np.isfinite(distance)
    return pivots, np.where(connected, distance, 0.6 * distance[connected].max() + 1)
