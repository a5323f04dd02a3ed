"""Find the best response to one contingency under the competition's rules.

The methods are the power flow, linear corrections, and the smoothed and restricted models.
"""

from typing import TYPE_CHECKING

from gridward.lazy_imports import on_first_use

if TYPE_CHECKING:
    from gridward.recourse.dispatch import balanced_dispatch
    from gridward.recourse.fast import Responder
    from gridward.recourse.optimal import optimise
    from gridward.recourse.response import Actions, Response, fallback
else:
    __getattr__, __all__ = on_first_use(__file__)
