"""Random cases, for the readers' property tests."""

import numpy as np

from gridward.network import (
    Branches,
    Buses,
    Case,
    Contingency,
    CostCurves,
    Generators,
    Network,
    State,
)


def random_buses(rng, names, version):
    count = len(names)

    def pairs():
        return rng.normal(size=count) + 1j * rng.normal(size=count)

    def limit(default):
        return default + rng.uniform(-0.05, 0.05, count) * (version > 32)

    return Buses(
        rng.choice(999_997, count, replace=False) + 1,
        tuple(names),
        rng.choice([0.0, 13.8, 400.0], count),
        rng.integers(1, 4, count),
        *(pairs() for _ in range(3)),
        -rng.random(count) * rng.integers(2, size=count),
        rng.random(count) * rng.integers(2, size=count),
        *map(limit, (0.9, 1.1, 0.9, 1.1)),
    )


def random_branches(rng, buses, count):
    origin = rng.integers(buses, size=count)
    is_line = np.arange(count) < rng.integers(count + 1)
    z, at_origin, at_end = rng.random((3, count)) + 1j * rng.normal(size=(3, count))
    tap = rng.uniform(0.9, 1.1, count) * np.exp(1j * rng.uniform(-3, 3, count))
    return Branches(
        origin,
        (origin + rng.integers(1, buses, count)) % buses,
        tuple(f"&{k}" for k in range(count)),
        rng.random(count) < 0.8,
        is_line,
        z,
        np.where(is_line, 1, tap),
        at_origin,
        at_end * is_line,
        *np.where(rng.random((2, count)) < 0.3, np.inf, rng.random((2, count))),
    )


def random_case(rng, names, labels, version):
    buses, count = random_buses(rng, names, version), rng.integers(1, 5)
    on = np.r_[True, rng.random(count - 1) < 0.7]
    bounds = np.sort(rng.normal(size=(2, 2, count)), axis=1).reshape(4, count) * on
    units = tuple(f"G{g}" for g in range(count))
    generators = Generators(
        rng.integers(len(buses), size=count), units, on, *bounds, rng.random(count)
    )
    points = rng.integers(2, 5, count)
    p = np.concatenate([np.sort(rng.normal(size=n)) for n in points])
    square = rng.random(count) * (points == 2) * rng.integers(2, size=count)
    costs = CostCurves(np.r_[0, points.cumsum()], p, 1000 + 50 * np.exp(p), square)
    branches = random_branches(rng, len(buses), rng.integers(1, 8))

    def some(size):
        return tuple(rng.permutation(size)[: rng.integers(3)].tolist())

    outages = tuple(Contingency(label, some(count), some(len(branches))) for label in labels)
    v, theta = rng.uniform(0.9, 1.1, len(buses)), rng.normal(size=len(buses))
    dispatch = State(v, theta, buses.b_max / 2, generators.p_max, generators.q_min)
    network = Network(float(rng.choice([1, 100, 250])), buses, generators, branches, costs)
    return Case("case", network, outages, dispatch)
