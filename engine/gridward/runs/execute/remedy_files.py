"""Write each outage with its remedy as a CON file, for users to check in their own tools."""

from gridward.files import write_whole
from gridward.formats.export import own_con_text
from gridward.network import Contingency
from gridward.network.actions import Action, Element
from gridward.runs.store import Assessed, RunFolder
from gridward.security.remedy import Remedy


def write_remedied(folder: RunFolder, assessed: Assessed) -> None:
    """Write remedied.con, which lists each insecure outage followed by its remedy's actions.

    An insecure outage that has no remedy is listed as it is.
    """
    insecure = (each for _, each in sorted(assessed.findings.items()) if each.needs_remedy)
    outages = (_with_remedy(assessed.outage(each.position), each.remedy) for each in insecure)
    folder.remedied.parent.mkdir(exist_ok=True)
    write_whole(folder.remedied, own_con_text(assessed.case.network, outages).encode())


def _with_remedy(outage: Contingency, remedy: Remedy | None) -> Contingency:
    """Return an outage with its remedy's actions appended.

    A CON file fixes a unit's output, so each redispatched unit is given its final output.
    """
    if remedy is None:
        return outage
    actions = [each for each in remedy.actions if each.verb != "redispatch"]
    actions += (Action("output", Element("unit", unit), p) for unit, p in remedy.outputs)
    return Contingency.of(outage.label, [*outage.actions, *actions])
