"""Summarise a case in a few figures."""

from typing import NamedTuple

import numpy as np

from gridward.network import Case
from gridward.network.islands import islands
from gridward.phase2.outcome import lost_load


class CaseSize(NamedTuple):
    """A case's size counts the generators and branches that are in service. Power is in MW."""

    case: str
    buses: int
    areas: int
    islands: int
    generators: int
    lines: int
    transformers: int
    contingencies: int
    load: float
    base_lost_load: float
    capacity: float
    has_costs: bool


def case_size(case: Case) -> CaseSize:
    """Count a case's equipment and contingencies, and add up its load and capacity."""
    network = case.network
    buses, generators, branches = network.buses, network.generators, network.branches
    return CaseSize(
        case=case.name,
        buses=len(buses),
        areas=len(np.unique(buses.area)),
        islands=int(islands(network, branches.on).max()) + 1,
        generators=int(generators.on.sum()),
        lines=int((branches.on & branches.is_line).sum()),
        transformers=int((branches.on & ~branches.is_line).sum()),
        contingencies=len(case.contingencies),
        load=float((buses.load + buses.current_load).real.sum() * network.base_mva),
        base_lost_load=lost_load(network, None),
        capacity=float(generators.p_max.sum() * network.base_mva),
        has_costs=network.costs is not None,
    )
