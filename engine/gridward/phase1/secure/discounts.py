"""The violations that no dispatch removes are found here, so that they do not distort the rest."""

import numpy as np

from gridward.arrays import Bools, Ints
from gridward.nlp.piecewise_program import Hinges
from gridward.phase1.secure.aims import Aims
from gridward.phase1.secure.cuts import Cuts
from gridward.phase1.secure.excesses import are_voltages, keys_of, lack_a_solution, position_of
from gridward.phase1.secure.linear_master import LinearMaster
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch
from gridward.security.finding import BASE

_REACH = 5.0
"""A set point may move by this multiple of its first move limit. The units may use their whole
ranges."""
_PASSES = 3


def out_of_reach(
    aims: Aims, cuts: Cuts, master: LinearMaster, centre: Dispatch, free: Bools
) -> Ints:
    """Return the violations that the cuts leave, even with long steps, at the violation price.

    Each pass gives less weight to what the last one left, so that a deep violation which can only
    be eased does not keep a shallow one from being removed.
    """
    controls, (ids, amounts) = aims.problem.controls, centre.excesses
    broken = aims.are_violated(ids, amounts) & (position_of(ids) != BASE) & ~lack_a_solution(ids)
    broken &= amounts > OPTIONS.shallow * aims.worsenings(ids)
    if not broken.any():
        return ids[:0]
    earlier, aims.discounted = aims.discounted, ids[:0]
    cuts.add_missing(centre)
    model, radius = cuts.model(centre), _REACH * controls.radius
    aims.discounted, radius[controls.outputs] = earlier, np.inf
    weights, left = np.ones(len(model.ids)), np.zeros(0)
    for _ in range(_PASSES):
        rise = model.aims.rise.copy()
        rise[:, 0] *= weights
        rise[~model.is_own] *= np.minimum(weights, 0.1)[~model.is_own, None]
        found = master.solve(centre, model._replace(aims=Hinges(model.aims.at, rise)), free, radius)
        if found is None:
            return earlier
        fall = model.excess - found.excess
        left = (found.excess - model.aims.at[:, 0]).clip(0)
        weights = 1 / (1 + left / aims.tolerances(model.ids).clip(0.05) / 10)

    # A violation with no cut is out of reach if it is deeper than its limit's cuts can fall.
    own = model.is_own & (position_of(model.ids) != BASE)
    stays = own & (left > aims.tolerances(model.ids))
    reach = np.full(keys_of(np.r_[ids, model.ids]).max() + 1, np.inf)
    np.minimum.at(reach, keys_of(model.ids[stays]), fall[stays])
    in_pocket = are_voltages(ids) & np.isinf(reach[keys_of(ids)])
    in_pocket &= np.isin(position_of(ids), position_of(model.ids[stays & are_voltages(model.ids)]))
    has_cut = np.isin(ids, model.ids[own])
    return ids.compress(
        broken
        & np.where(
            has_cut, np.isin(ids, model.ids[stays]), (amounts > reach[keys_of(ids)]) | in_pocket
        )
    )
