"""This package states the grid's equations in Pyomo, and builds programs from them."""

from gridward.model.whole import pyomo_model

__all__ = ["pyomo_model"]
