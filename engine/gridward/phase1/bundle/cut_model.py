"""The cut model describes the outages' penalty near one base case with as few cuts as will do."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridward.arrays import Floats, sum_at
from gridward.network import Network, State
from gridward.phase1.cuts.features import Features
from gridward.phase1.cuts.linearisation import Cut, branch_gradient, leading_terms
from gridward.phase1.cuts.piecewise import PiecewiseLinear, summed, tiered
from gridward.phase1.options import Options
from gridward.phase1.screening import Screened
from gridward.powerflow.limits import FLOW, key_of
from gridward.powerflow.sensitivities import flow_gradients

_BASE_FLOW = -1

Name = tuple[int, int, int]
"""A cut is named by its limit, its contingency (or minus its group's number) and its generation."""
Cuts = dict[Name, Cut]


def cut_model(
    network: Network,
    features: Features,
    base: State,
    screened: Mapping[int, Screened],
    options: Options,
) -> Cuts:
    """Return the cuts for the master problem, from the outages that were screened at `base`.

    The less critical cuts of one limit are aggregated. The less urgent cuts are shortened, and the
    least urgent are left out.
    """
    at_base = features.of(base)
    by_limit: dict[int, list[Cut]] = defaultdict(list)
    for position in sorted(screened):
        for cut in screened[position].cuts:
            by_limit[cut.limit].append(cut)

    cuts = base_flow_cuts(network, features, base, screened)
    for limit, alike in by_limit.items():
        alike.sort(key=lambda cut: cut.cost.at[0])
        for group, (start, stop) in enumerate(pairwise((*options.groups, None))):
            if len(members := alike[start:stop]) == 1:
                cuts[limit, int(members[0].contingencies[0]), 0] = members[0]
            elif members:
                cuts[limit, _BASE_FLOW - group, 0] = _aggregated(
                    features, at_base, members, options
                )
    # A cut's urgency is what a further 5 MW would cost. The least urgent are shortened or dropped.
    by_urgency = sorted(cuts, key=lambda name: (-cuts[name].cost(5.0), cuts[name].cost.at[0]))
    for name in by_urgency[options.most_long_cuts : options.most_cuts]:
        cuts[name] = _shortened(features, at_base, cuts[name], options)
    return {name: cuts[name] for name in sorted(by_urgency[: options.most_cuts])}


def _shortened(features: Features, at_base: Floats, cut: Cut, options: Options) -> Cut:
    """Return a cut with only its leading terms, about `options.short_terms` of them."""
    if len(cut.terms) <= options.short_terms:
        return cut
    dense = sum_at(cut.terms, cut.coefficients, features.size)
    short = replace(options, most_terms=options.short_terms)
    terms = leading_terms(features, dense / features.base_mva, cut.limit, short)
    anchor = float(dense[terms] @ at_base[terms])
    return replace(cut, terms=terms, coefficients=dense[terms], anchor=anchor)


def _aggregated(features: Features, at_base: Floats, cuts: Sequence[Cut], options: Options) -> Cut:
    """Merge cuts of one limit into one, with their summed cost and their present gradient."""
    shares = np.array([cut.cost.slope + 1e-3 for cut in cuts])
    shares /= shares.sum()
    dense = sum_at(
        np.concatenate([cut.terms for cut in cuts]),
        np.concatenate([share * cut.coefficients for share, cut in zip(shares, cuts, strict=True)]),
        features.size,
    )
    terms = leading_terms(features, dense / features.base_mva, cuts[0].limit, options)
    return Cut(
        cuts[0].limit,
        np.concatenate([cut.contingencies for cut in cuts]),
        shares,
        terms,
        dense[terms],
        float(dense[terms] @ at_base[terms]),
        summed([cut.cost for cut in cuts]),
    )


def base_flow_cuts(
    network: Network, features: Features, base: State, screened: Mapping[int, Screened]
) -> Cuts:
    """Price the base case's own flow on each branch that many outages leave near its limit."""
    positions = sorted(screened)
    found = [screened[position] for position in positions]
    contingency = np.repeat(positions, [len(each.unaffected) for each in found]).astype(np.int64)
    if not len(contingency):
        return {}
    branch = np.concatenate([each.unaffected for each in found])
    excess = np.concatenate([each.unaffected_excess for each in found]) * network.base_mva
    at_base, branches, cuts = features.of(base), np.unique(branch), []
    gradients = flow_gradients(network, base.v, np.exp(1j * base.theta), branches)
    for e, gradient in zip(branches, gradients, strict=True):
        by_branch = np.zeros((3, len(network.branches)))
        by_branch[:, e] = gradient * network.base_mva
        dense, own = branch_gradient(network, features, by_branch), branch == e
        terms, binding = np.flatnonzero(dense), own & (excess >= min(0, excess[own].max()))
        shares = np.full(binding.sum(), 1 / binding.sum())
        anchor = float(dense[terms] @ at_base[terms])
        limit, cost = int(key_of(FLOW, e)), tiered(network, excess[own])
        cuts.append(Cut(limit, contingency[binding], shares, terms, dense[terms], anchor, cost))
    return {(cut.limit, _BASE_FLOW, 0): cut for cut in cuts}


def total_cost(cuts: Cuts, features: Floats) -> float:
    """Return the sum of the cuts' costs at a base case with these features, in first-tier MW."""
    return sum(cut.cost(cut.change(features)) for cut in cuts.values())


def null_step_cuts(
    model: Cuts, at_centre: Floats, trial: Cuts, at_trial: Floats, generation: int
) -> Cuts:
    """Return the cuts to add after a null step, from those found at the rejected trial.

    Each is scaled to make up the model's error at the trial, and costs nothing at the centre.
    """
    error: dict[int, float] = defaultdict(float)
    for cut in trial.values():
        error[cut.limit] += cut.cost(0.0)
    for cut in model.values():
        error[cut.limit] -= cut.cost(cut.change(at_trial))

    known, added = {name[:2] for name in model}, {}
    shifted = {
        name: replace(
            cut, cost=PiecewiseLinear(np.maximum(cut.cost.at, cut.change(at_centre)), cut.cost.rise)
        )
        for name, cut in trial.items()
        if error[cut.limit] > 1e-3 and cut.cost(0.0) > 0 and cut.change(at_centre) < -1e-3
    }
    offered: dict[int, float] = defaultdict(float)
    for cut in shifted.values():
        offered[cut.limit] += cut.cost(0.0)
    for (limit, contingency, _), cut in shifted.items():
        factor = min(error[limit] / offered[limit], 3.0)
        if factor > 0.05 or (limit, contingency) not in known:
            added[limit, contingency, generation] = replace(cut, cost=cut.cost.times(factor))
    return added
