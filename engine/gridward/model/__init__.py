"""The equations in Pyomo, and the programs built from them."""

from gridward.model.whole import pyomo_model

__all__ = ["pyomo_model"]
