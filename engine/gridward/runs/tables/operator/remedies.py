"""The remedies as tables: each action, the alternatives, and the actions that serve many."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, NamedTuple

from gridward.grammar import counted
from gridward.network import Network
from gridward.network.action_rows import instruction, stated
from gridward.network.actions import Action, Element
from gridward.network.ids import id_of, name_of
from gridward.runs.store import Assessed
from gridward.runs.tables.operator.names import (
    element_place,
    finding_words,
    placed,
    violation_words,
)
from gridward.runs.tables.table import Position, Shown, Table
from gridward.security.finding import Finding, Violation
from gridward.security.remedy import Remedy

Before = Annotated[float | None, Shown("%", "Worst loading before")]
After = Annotated[float | None, Shown("%", "Worst loading after")]


class RemedyRow(NamedTuple):
    """This is one action of an outage's chosen remedy. They come in the order to take them."""

    outage: str
    """The id of the element that is lost, or else the label of an outage of several elements."""
    step: int
    action: str
    value: Annotated[float | None, Shown(digits=3, numeric=True)]
    unit: str
    element: str
    where: str
    instruction: str
    kind: str
    outcome: str
    loading_before: Before
    loading_after: After
    label: str
    position: Position
    id: str


class PlanRow(NamedTuple):
    """This is one whole remedy. Choice 1 is the chosen one, and the others are its alternatives."""

    outage: str
    problem: str
    """The worst violation before the remedy."""
    choice: int
    outcome: str
    loading_before: Before
    loading_after: After
    instructions: str
    kind: str
    actions: int
    shed: Annotated[float, Shown("MW")]
    tripped: Annotated[float, Shown("MW", "Generation cut off")]
    left: str
    """The worst violation that the remedy leaves."""
    position: Position


class CommonActionRow(NamedTuple):
    action: str
    element: str
    where: str
    outages: int
    """So many outages have this action in their remedy, or in one of its alternatives."""
    clears_alone: int
    labels: str
    id: str


def remedied(assessed: Assessed) -> list[Finding]:
    """Return the findings that have a remedy, the worst outage first."""
    found = (each for each in assessed.findings.values() if each.remedies)
    return sorted(found, key=lambda each: (-each.severity, each.position))


def remedies(assessed: Assessed) -> Table[RemedyRow]:
    """List the actions of each outage's chosen remedy, the worst outage first."""
    network, rows, taken = assessed.case.network, [], set[str]()
    for found in remedied(assessed):
        remedy = found.remedy
        assert remedy
        outage = assessed.outage(found.position)
        lost = {id_of(network, each.element) for each in outage.actions}
        is_one_loss = len(lost) == 1 and all(each.verb == "open" for each in outage.actions)
        taken.add(name := lost.pop() if is_one_loss and not lost & taken else outage.label)
        rows += [
            RemedyRow(
                name, number, *stated(network, action), name_of(network, action.element),
                element_place(network, action.element), words, kind,
                remedy.outcome, remedy.loading_before, remedy.loading_after, outage.label,
                found.position, id_of(network, action.element),
            )
            for number, (kind, actions, words) in enumerate(_orders(network, remedy), start=1)
            for action in actions
        ]  # fmt: skip
    return Table("Remedies", RemedyRow, rows)


def _orders(network: Network, remedy: Remedy) -> Iterator[tuple[str, tuple[Action, ...], str]]:
    """Yield each thing that the operator does, with its kind, its actions and its words."""
    for step in remedy.steps:
        if step.size == len(step.actions):
            yield from ((step.kind, (each,), instruction(network, each)) for each in step.actions)
        else:
            others = f", with {counted(len(step.actions) - 1, 'other unit')} on the same set point"
            yield step.kind, step.actions, instruction(network, step.actions[0]) + others


def numbered_steps(network: Network, remedy: Remedy) -> list[str]:
    """Say what the operator does, step by step, with each step's number and place."""
    orders = enumerate(_orders(network, remedy), start=1)
    return [
        f"{number}. {placed(words, element_place(network, actions[0].element))}"
        for number, (_, actions, words) in orders
    ]


def instructions(network: Network, remedy: Remedy) -> str:
    """Say a whole remedy in one line, with the generation that its switching cuts off."""
    words = "; ".join(words for _, _, words in _orders(network, remedy))
    mw = remedy.tripped * network.base_mva
    return f"{words} (this cuts off {mw:,.1f} MW of generation)" if mw else words


def plans(assessed: Assessed, *, alternatives: bool) -> Table[PlanRow]:
    """Return each outage's chosen remedy, or else its alternatives."""
    network = assessed.case.network
    rows = (
        PlanRow(
            assessed.outage(found.position).label, finding_words(network, found), choice,
            each.outcome, each.loading_before,
            each.loading_after, instructions(network, each), ", ".join(each.kinds),
            sum(step.size for step in each.steps), each.total("shed") * network.base_mva,
            each.tripped * network.base_mva,
            violation_words(network, Violation(*each.worst_left)) if each.worst_left else "",
            found.position,
        )
        for found in remedied(assessed)
        for choice, each in enumerate(found.remedies or (), start=1)
        if (choice > 1) == alternatives
    )  # fmt: skip
    return Table("Alternative remedies" if alternatives else "What to do", PlanRow, rows)


def common_actions(assessed: Assessed) -> Table[CommonActionRow]:
    """List each action that serves several outages, by any amount, the commonest first."""
    network = assessed.case.network
    served: dict[tuple[str, Element], dict[str, bool]] = defaultdict(dict)
    for found in remedied(assessed):
        label = assessed.outage(found.position).label
        for remedy in found.remedies or ():
            is_enough = remedy.outcome == "cleared" and len(remedy.steps) == 1
            for action in remedy.actions:
                outages = served[_verb(network, action), action.element]
                outages[label] = outages.get(label, False) or is_enough
    rows = [
        CommonActionRow(
            verb, name_of(network, element), element_place(network, element), len(outages),
            sum(outages.values()), ", ".join(outages), id_of(network, element),
        )
        for (verb, element), outages in served.items()
        if len(outages) > 1
    ]  # fmt: skip
    rows.sort(key=lambda row: (-row.outages, -row.clears_alone, row.id))
    return Table("Actions that serve many outages", CommonActionRow, rows)


def _verb(network: Network, action: Action) -> str:
    """Name an action whatever its amount, but tell raising a unit from lowering it."""
    if action.verb == "redispatch":
        return "raise" if action.value.real > 0 else "lower"
    return stated(network, action).action
