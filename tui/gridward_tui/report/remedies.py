"""What to do after each insecure outage, in the words that every front end shows."""

from typing import NamedTuple

from gridward.runs import tables
from gridward.runs.store import Assessed, Finding, Network, Remedy, Violation

_TOO_LATE = {
    "violations": "This outage passes a short-term limit, so a remedy may come too late.",
    "no solution": "This outage has no solution until the remedy acts, so it may come too late.",
}


class Choice(NamedTuple):
    """A choice is one remedy in words: its numbered steps, and the state that they lead to."""

    steps: list[str]
    result: str
    is_cleared: bool


class Instructions(NamedTuple):
    """The instructions for one outage give its remedy as the first choice, then any others."""

    position: int
    label: str
    title: str
    problem: str
    warning: str
    choices: list[Choice]


def insecure_outages(assessed: Assessed) -> list[Finding]:
    """Return the findings of the outages that need a remedy, the worst first."""
    insecure = (each for each in assessed.findings.values() if each.needs_remedy)
    return sorted(insecure, key=lambda each: (-each.severity, each.position))


def instructions_for(assessed: Assessed, found: Finding) -> Instructions:
    """Put an insecure outage, its remedy and the alternatives into words."""
    network, lost = assessed.case.network, assessed.outage(found.position)
    problem = tables.finding_words(network, found)
    if found.result == "no solution":
        problem = f"no solution: {problem}"
    elif found.violation_count > 1:
        problem += f", and {tables.counted(found.violation_count - 1, 'other violation')}"
    if found.remedies:
        warning = _TOO_LATE[found.result] * assessed.exceeds_short_term_limit(found)
    elif found.remedies is None:
        warning = "No remedy has been searched for yet."
    else:
        warning = "No remedy was found among the kinds of action that were allowed."
    return Instructions(
        found.position, lost.label, tables.outage_title(network, lost),
        problem, warning, [_choice(network, each) for each in found.remedies or ()],
    )  # fmt: skip


def _choice(network: Network, remedy: Remedy) -> Choice:
    """Put one remedy in words, with the loading before and after it and what it leaves."""
    sentences = []
    if remedy.loading_after is not None:
        was = "" if remedy.loading_before is None else f"{remedy.loading_before:,.1f}% → "
        sentences.append(f"Worst loading {was}{remedy.loading_after:,.1f}%.")
    if remedy.worst_left:
        left = tables.violation_words(network, Violation(*remedy.worst_left))
        sentences.append(f"Still left: {left}.")
    else:
        sentences.append("The outage's violations are cleared.")
    if mw := remedy.tripped * network.base_mva:
        sentences.append(f"This cuts off {mw:,.1f} MW of generation.")
    steps = tables.numbered_steps(network, remedy)
    return Choice(steps, " ".join(sentences), remedy.outcome == "cleared")
