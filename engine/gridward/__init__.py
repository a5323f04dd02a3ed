"""Gridward solves security-constrained AC optimal power flow problems.

The public API is what `__all__` lists. Those names load on first use, so that importing one part of
the engine, as a worker or `gridward --help` does, does not import the whole engine.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gridward.lazy_imports import on_first_use

if TYPE_CHECKING:
    from gridward.errors import GridwardError, RunFailed
    from gridward.runs.api import (
        Run,
        assess,
        base,
        check,
        headroom,
        pyomo_model,
        rank,
        resume,
        scenarios,
        score,
        secure,
        solve,
        sweep,
    )
    from gridward.runs.settings import Inputs, Settings
    from gridward.runs.store.assessment import Assessment, Security
    from gridward.runs.store.summary import Score, Summary
    from gridward.runs.tables.detail import Detail
    from gridward.runs.tables.table import Table

    __version__: str
else:
    _load, __all__ = on_first_use(__file__)
    __all__ += ["__version__"]

    def __getattr__(name):
        if name == "__version__":
            return import_module("importlib.metadata").version("gridward")
        return _load(name)

    def __dir__():
        return __all__
