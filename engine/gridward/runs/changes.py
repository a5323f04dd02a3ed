"""A run's case with the changes that its settings ask for, and the file that states them."""

from dataclasses import replace
from typing import NamedTuple

from gridward import formats
from gridward.errors import GridwardError
from gridward.formats import Inspection, NetworkFile
from gridward.network import Case
from gridward.runs import inputs
from gridward.runs.settings import CHANGES, Plan


class Studied(NamedTuple):
    case: Case
    changes: list[str]
    file: NetworkFile | None
    """For `secure`: the network file, with the changes in it unless `unwritten` says why not."""
    unwritten: str = ""


def studied(plan: Plan, inspection: Inspection) -> Studied:
    case, file = (
        inputs.case_of(inspection),
        inspection.network_file if plan.command == "secure" else None,
    )
    texts = {name: getattr(plan.settings, name) for name in CHANGES}
    if not (plan.is_operators and any(texts.values())):
        return Studied(case, [], file)
    from gridward.studies.changes import Request, changed_case  # it loads the power flow

    found = changed_case(case, plan.rules, Request(**texts))
    changed = found.case
    if "con" not in inspection.files:
        added = formats.outages_of_closed(
            case.network, changed.network, inputs.outage_filter(plan.inputs)
        )
        changed = replace(changed, contingencies=(*changed.contingencies, *added))
    if file is None:
        return Studied(changed, found.told, None)
    try:
        data = formats.rewrite(*file, case, found.with_settings_only)
        data = formats.rewrite_equipment(data, file.name, found.with_settings_only, changed)
    except GridwardError as error:
        return Studied(changed, found.told, file, str(error))
    return Studied(changed, found.told, file._replace(data=data))
