"""Parse the changes that a user asks for in a case, and apply them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridward.errors import GridwardError
from gridward.formats.action_files import read_actions
from gridward.grammar import counted
from gridward.network import Case, Contingency, Network
from gridward.network.action_rows import actions_of, instruction
from gridward.network.actions import Action, Element, Verb
from gridward.network.changed import with_equipment, with_settings
from gridward.network.effect import effect_of
from gridward.network.ids import Directory, owners_name
from gridward.network.selectors import are_exchanges, selected
from gridward.powerflow.controls.flow import ControlledBase
from gridward.rules import Rules
from gridward.studies.response import in_main_island, room_to_respond, shares_of

_SMALLEST_REPORTED_MW = 0.05
_LOAD_PARTS: tuple[Verb, ...] = ("load", "current load", "admittance")


class Request(NamedTuple):
    """A request lists changes. Each field has the texts given for the option of that name."""

    open: Sequence[str] = ()
    close: Sequence[str] = ()
    scale_load: Sequence[str] = ()
    add_load: Sequence[str] = ()
    add_generation: Sequence[str] = ()
    changes: Sequence[str] = ()


class Changed(NamedTuple):
    """A changed case comes with a description of its changes."""

    case: Case
    with_settings_only: Case
    """The case here has the changed outputs and settings, but the equipment as it was read."""
    descriptions: list[str]
    """The descriptions say what was changed, which units made up for it, and what load is lost."""


def changed_case(case: Case, rules: Rules, request: Request) -> Changed:
    """Apply the requested changes to a case as it was read.

    The responding units make up for the change in power. Outages whose equipment the changes have
    already taken out are dropped.
    """
    asked = list(_RequestParser(case, rules).actions(request))
    descriptions, actions = (
        [words for words, _ in asked],
        [each for _, own in asked for each in own],
    )
    settings = with_settings(case, actions)
    changed = with_equipment(settings, actions)
    before, after = case.under(rules), changed.under(rules)

    needed, units = _deficit(after) - _deficit(before), after.network.generators
    room = room_to_respond(after.network, after.dispatch.p, needed)
    room[[k for verb, (_, k), _ in actions if verb == "redispatch"]] = 0
    response = shares_of(needed, units.alpha, room)[: len(case.dispatch.p)]
    descriptions += _describe_response(case.network, needed, response)
    if (cut_off := _load_cut_off(before, after, actions)) > _SMALLEST_REPORTED_MW:
        descriptions.append(f"the changes cut off {cut_off:,.1f} MW of load")
    settings, changed = (
        replace(each, dispatch=replace(each.dispatch, p=each.dispatch.p + response))
        for each in (settings, changed)
    )
    outages = tuple(
        each for each in changed.contingencies if not _is_already_out(case, changed, each)
    )
    return Changed(replace(changed, contingencies=outages), settings, descriptions)


def _deficit(case: Case) -> float:
    """Return the main island's load less its generation, without the losses."""
    buses, units, is_main = (
        case.network.buses,
        case.network.generators,
        in_main_island(case.network),
    )
    load = (buses.load + buses.current_load + buses.shunt).real
    return float(load @ is_main - case.dispatch.p @ (units.on & is_main[units.bus]))


def _load_cut_off(before: Case, after: Case, actions: list[Action]) -> float:
    """Return the MW at the buses that the changes leave dead, or that they add to a dead bus."""
    was, now = (ControlledBase(each.network, each.dispatch) for each in (before, after))
    was_dead = np.pad(was.dead, (0, len(now.dead) - len(was.dead)))
    added = (
        value.real
        for verb, (kind, k), value in actions
        if (verb, kind) == ("load", "bus") and was_dead[k] and now.dead[k]
    )
    lost = now.load[now.dead & ~was_dead].clip(0).sum() + sum(max(each, 0) for each in added)
    return float(lost) * after.network.base_mva


def _describe_response(network: Network, needed: float, response: np.ndarray) -> Iterator[str]:
    """Yield sentences on how much the responding units and the swing bus make up for a change."""
    mw, rest = response.sum() * network.base_mva, (needed - response.sum()) * network.base_mva
    if abs(mw) > _SMALLEST_REPORTED_MW:
        units = counted(int(np.count_nonzero(response)), "responding unit")
        verb = "rises" if mw > 0 else "falls"
        yield f"the output of {units} {verb} by {abs(mw):,.1f} MW to make up for it"
    if abs(rest) > _SMALLEST_REPORTED_MW:
        yield f"{rest:+,.1f} MW is left to the swing bus"


def _is_already_out(before: Case, after: Case, outage: Contingency) -> bool:
    """Say whether the changes have already taken out everything that an outage would."""

    def changes_nothing(network: Network) -> bool:
        effect = effect_of(network, outage)
        loses = (
            network.generators.on[effect.lost_units].any()
            or network.branches.on[effect.opened].any()
        )
        return not (loses or effect.closed or effect.rearranges or effect.changes_injections)

    return changes_nothing(after.network) and not changes_nothing(before.network)


class _RequestParser:
    """A parser turns the texts of a request into actions on one case."""

    def __init__(self, case: Case, rules: Rules) -> None:
        self._network, self._operated = case.network, case.under(rules).network
        self._directory, self._factors = (
            Directory(case.network),
            np.ones(len(case.network.described.loads.bus)),
        )

    def actions(self, request: Request) -> Iterator[tuple[str, list[Action]]]:
        """Yield each requested change as a description and the actions that carry it out."""
        readers: dict[str, Callable[[str], tuple[str, list[Action]]]] = {
            "open": lambda text: self._parse_switching("open", text),
            "close": lambda text: self._parse_switching("close", text),
            "scale_load": self._parse_load_scaling,
            "add_load": lambda text: self._parse_addition(text, is_load=True),
            "add_generation": lambda text: self._parse_addition(text, is_load=False),
        }
        for option, read in readers.items():
            for text in getattr(request, option):
                try:
                    yield read(text)
                except GridwardError as error:
                    raise GridwardError(f"--{option.replace('_', '-')} {text}: {error}") from None
        for path in request.changes:
            for actions in read_actions(Path(path), self._network):
                yield instruction(self._network, actions[0]), actions

    def _parse_switching(self, verb: str, text: str) -> tuple[str, list[Action]]:
        """Turn the text of `--open` or `--close` into a description and actions."""
        actions = actions_of(self._network, self._directory, verb, text, None)
        return instruction(self._network, actions[0]), actions

    def _parse_load_scaling(self, text: str) -> tuple[str, list[Action]]:
        """Turn `[SELECTOR=]FACTOR` into a description and the actions that scale those loads."""
        selector, _, number = text.rpartition("=")
        if (factor := _parse_number(number, "[SELECTOR=]FACTOR")) < 0:
            raise GridwardError("expected a factor of 0 or more")
        loads = self._network.described.loads
        chosen = loads.on & ~are_exchanges(self._network)
        if selector:
            chosen &= selected(self._operated, [selector], "the selector").loads
        if not chosen.any():
            raise GridwardError("it matches no load in service")
        more = (factor - 1) * self._factors * chosen
        self._factors = self._factors + more
        mw = float(more @ loads.nominal.real) * self._network.base_mva
        which = counted(int(chosen.sum()), "load") + f" of {selector}" * bool(selector)
        actions = [
            Action(_LOAD_PARTS[part], Element("load", k), complex(more[k] * loads.parts[part, k]))
            for part, k in np.argwhere(loads.parts * more).tolist()
        ]
        return f"scale {which} by {factor:g} ({mw:+,.1f} MW)", actions

    def _parse_addition(self, text: str, *, is_load: bool) -> tuple[str, list[Action]]:
        """Turn `BUS=MW[,MVAR]` into a description and an action that adds load or generation."""
        name, _, amounts = text.rpartition("=")
        form = "BUS=MW[,MVAR]" if is_load else "BUS=MW"
        mw, *mvar = (_parse_number(each, form) for each in amounts.split(","))
        if not name or len(mvar) > is_load:
            raise GridwardError(f"expected {form}")
        bus = self._directory.require(name.strip(), "bus")[0]
        power = complex(mw, *mvar) / self._network.base_mva * (1 if is_load else -1)
        what = f"{mw:,g} MW" + "".join(f" and {each:,g} Mvar" for each in mvar)
        kind = "load" if is_load else "generation"
        words = f"add {what} of {kind} at {owners_name(self._network, bus)}"
        return words, [Action("load", bus, power)]


def _parse_number(text: str, form: str) -> float:
    """Parse a finite number below 1e9 in size, or raise an error that shows the expected form."""
    try:
        if math.isfinite(value := float(text)) and abs(value) < 1e9:
            return value
    except ValueError:
        pass
    raise GridwardError(f"expected {form}, and {text.strip()!r} is no number")
