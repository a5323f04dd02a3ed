"""Apply the changes that a run's settings ask for, to its case and to its network file."""

from dataclasses import replace
from typing import NamedTuple

from gridward import formats
from gridward.errors import GridwardError
from gridward.formats import Inspection, NetworkFile
from gridward.network import Case
from gridward.runs import inputs
from gridward.runs.settings import CHANGES, Plan


class Studied(NamedTuple):
    """The studied case is the case as read, with the user's changes applied and described."""

    case: Case
    changes: list[str]
    file: NetworkFile | None
    """Only `secure` keeps the network file. It has the changes unless `unwritten` says why not."""
    unwritten: str = ""


def studied(plan: Plan, inspection: Inspection) -> Studied:
    """Return the case that a run studies: the inspected case with the plan's changes applied."""
    case, file = (
        inputs.case_of(inspection),
        inspection.network_file if plan.command == "secure" else None,
    )
    texts = {name: getattr(plan.settings, name) for name in CHANGES}
    if not (plan.is_operators and any(texts.values())):
        return Studied(case, [], file)
    from gridward.studies.changes import Request, changed_case  # this loads the power flow

    found = changed_case(case, plan.rules, Request(**texts))
    changed = found.case
    if "con" not in inspection.files:
        added = formats.outages_of_closed(
            case.network, changed.network, inputs.outage_filter(plan.inputs)
        )
        changed = replace(changed, contingencies=(*changed.contingencies, *added))
    if file is None:
        return Studied(changed, found.descriptions, None)
    try:
        data = formats.rewrite(*file, case, found.with_settings_only)
        data = formats.rewrite_equipment(data, file.name, found.with_settings_only, changed)
    except GridwardError as error:
        return Studied(changed, found.descriptions, file, str(error))
    return Studied(changed, found.descriptions, file._replace(data=data))
