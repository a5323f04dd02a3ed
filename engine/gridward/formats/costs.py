"""This module checks cost curves in MW and $/h, and converts them to the network's form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.network import CostCurves

SAMPLED_SEGMENTS = 100


class Curve(NamedTuple):
    """A unit's cost is a piecewise-linear curve plus `quadratic * mw**2`."""

    mw: Floats
    cost: Floats
    quadratic: float = 0.0


class CurveError(ValueError):
    """This error says why some data is not a cost curve that can be minimised."""


FREE = Curve(np.array([0.0, 100.0]), np.zeros(2))


def piecewise(mw: Floats, cost: Floats, low: float, high: float) -> Curve:
    """Return the cost curve through the given points, for a unit between `low` and `high` MW.

    Raise CurveError if the points do not form a convex curve.
    """
    if not len(mw):
        raise CurveError("it has no points")
    step = np.diff(mw)
    if (step < 0).any():
        at = int((step < 0).argmax())
        raise CurveError(f"expected rising MW, found {mw[at + 1]:.12g} after {mw[at]:.12g}")
    distinct = np.concatenate(([True], step > 0))
    mw, cost = mw[distinct], cost[distinct]
    if len(mw) == 1:
        if high > low:
            raise CurveError("it has one point, but the unit's output can vary")
        return polynomial(cost, low, high)
    slope = np.diff(cost) / np.diff(mw)
    if np.isinf(slope).any():
        raise CurveError("it has a vertical step")
    if (np.diff(slope) < 0).any():
        _check_convex(mw, cost, slope, low, high)
    return Curve(mw, cost)


def polynomial(coefficients: Floats, low: float, high: float) -> Curve:
    """Return the cost curve of a polynomial whose coefficients run from the constant upwards.

    The curve is exact up to the second order. A higher order is sampled between `low` and `high`
    MW.
    """
    mw = np.array([low, max(high, low + 1)])
    if coefficients[3:].any():
        mw = np.linspace(mw[0], mw[1], SAMPLED_SEGMENTS + 1)
        cost = np.polyval(coefficients[::-1], mw)
        if np.isfinite(coefficients + low + high).all() and not (abs(cost) < 1e30).all():
            raise CurveError("it overflows within the unit's range")
        return piecewise(mw, cost, low, high)
    constant, linear, square = (*coefficients.tolist(), 0.0, 0.0, 0.0)[:3]
    if square < 0 and high > low:
        raise CurveError(f"it is not convex: its quadratic coefficient is {square:g}")
    return Curve(mw, constant + linear * mw, square)


def cost_curves(curves: Sequence[Curve], base: float) -> CostCurves:
    """Pack the units' cost curves into the network's arrays, with power in per unit."""
    return CostCurves(
        first=np.cumsum([0, *(len(curve.mw) for curve in curves)]),
        p=np.concatenate([np.zeros(0), *(curve.mw for curve in curves)]) / base,
        cost=np.concatenate([np.zeros(0), *(curve.cost for curve in curves)]),
        quadratic=np.array([curve.quadratic for curve in curves]) * base**2,
    )


def _check_convex(mw: Floats, cost: Floats, slope: Floats, low: float, high: float) -> None:
    """Raise CurveError if a piecewise-linear cost curve is not convex between `low` and `high`.

    The curve passes if filling its cheapest segments first understates the cost by no more than
    rounding.
    """
    edges = np.concatenate(([low], mw[1:-1].clip(low, high), [high]))
    width, order = np.diff(edges), np.argsort(slope, kind="stable")
    true = np.cumsum(np.r_[0, width * slope])
    filled = low + np.cumsum(np.r_[0, width[order]]), np.cumsum(np.r_[0, (width * slope)[order]])
    if (true - np.interp(edges, *filled)).max() > 0.05 + 1e-5 * abs(cost).max():
        inside = (mw[1:-1] > low) & (mw[1:-1] < high)
        at = int((np.diff(slope) * inside).argmin())
        falls = f"from {slope[at]:.6g} to {slope[at + 1]:.6g} $/MWh at {mw[at + 1]:.6g} MW"
        raise CurveError(f"it is not convex: its slope falls {falls}")
