"""Carrying a run out: reading its case, beginning or resuming it, and asking it what if."""

from typing import TYPE_CHECKING

from gridward.lazy_imports import on_first_use

if TYPE_CHECKING:
    from gridward.errors import explain
    from gridward.formats import Inspection, find_scenarios
    from gridward.recourse import compile_kernels
    from gridward.runs.execute.caller import INTERRUPTED, Caller, stop_on_signals
    from gridward.runs.execute.dataset import begin_any, resume_any, scenarios_of
    from gridward.runs.execute.detached import resume_detached, start_detached
    from gridward.runs.inputs import case_of, check_inputs, competition_case, inspect_inputs
    from gridward.runs.physical import PhysicalState, physical_state
    from gridward.runs.samples import locate, samples
    from gridward.runs.study import Element, contingency_detail, elements, what_if
else:
    __getattr__, __all__ = on_first_use(__file__)
