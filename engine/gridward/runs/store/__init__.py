"""The run folder: how each of its files is written and read."""

from typing import TYPE_CHECKING

from gridward.lazy_imports import on_first_use

if TYPE_CHECKING:
    from gridward.files import drafting, write_whole
    from gridward.network import Action, Contingency, Element, Network, State
    from gridward.network.actions import ElementKind
    from gridward.phase2.outcome import Charges, Outcome
    from gridward.runs.store.assessment import Assessment, Security, key_figures, verdict
    from gridward.runs.store.findings import Assessed
    from gridward.runs.store.folder import Record, RunFolder, discard, is_report, stamp
    from gridward.runs.store.follower import Follower, Worker, read_status
    from gridward.runs.store.history import EarlierRun, earlier_runs, fresh_folder, remember
    from gridward.runs.store.json_files import to_json, write_json
    from gridward.runs.store.ledger import Ledger, solution1_at
    from gridward.runs.store.results import BaseCase, Results
    from gridward.runs.store.summary import Score, Summary
    from gridward.runs.store.timeline import EventLog, Stamped, Timeline
    from gridward.security.finding import BASE, Finding, Violation
    from gridward.security.remedy import Remedy
else:
    __getattr__, __all__ = on_first_use(__file__)
