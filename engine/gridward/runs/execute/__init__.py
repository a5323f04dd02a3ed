"""Carrying a run out: reading its case, beginning or resuming it, and asking it what if."""

from typing import TYPE_CHECKING

from gridward.lazy_imports import on_first_use

if TYPE_CHECKING:
    from gridward.errors import explain
    from gridward.formats import Inspection, find_scenarios
    from gridward.formats.kinds import OTHER, USUAL
    from gridward.phase1 import compile_kernels
    from gridward.runs.execute.caller import INTERRUPTED, Caller, stop_on_signals
    from gridward.runs.execute.dataset import begin_any, resume_any, scenarios_of
    from gridward.runs.execute.detached import resume_detached, start_detached
    from gridward.runs.inputs import case_of, check_inputs, competition_case, inspect_inputs
    from gridward.runs.physical import (
        OutageSolution,
        PhysicalState,
        add_findings,
        physical_state,
        state_of,
        with_limits,
        worst_loadings,
    )
    from gridward.runs.reassessment import assessed_of
    from gridward.runs.relief import relief_of
    from gridward.runs.remedy_search import remedies_of
    from gridward.runs.samples import locate, samples
    from gridward.runs.study import contingency_detail, scored_loss
else:
    __getattr__, __all__ = on_first_use(__file__)
