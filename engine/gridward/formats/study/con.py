"""This module reads a CON file's contingencies: its blocks, and the lists that it asks for."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations, starmap
from math import comb

import numpy as np

from gridward.formats.problems import shown
from gridward.formats.source import Source
from gridward.formats.study.commands import BRANCH, UNIT, apply_command, redispatch
from gridward.formats.study.effects import Effects
from gridward.formats.study.elements import Elements
from gridward.formats.study.listing import Listing
from gridward.formats.study.outages import branch_outage, busbar_outages, unit_outage
from gridward.formats.study.subsystems import Subsystems, block
from gridward.formats.study.words import REMARK, Absent, NotUnderstood, Unusable, Words, statements
from gridward.formats.table import Rows
from gridward.grammar import counted
from gridward.network import Contingency
from gridward.network.actions import BASE_LABEL

_LISTS = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
# A label may be followed by a frequency and a duration, and by a category.
_STATISTICS = r"""(?:\s++(?:[\d.][-+.\dE]*+|CATEGORY\s++(?:'[^']*+'|"[^"]*+"|\w++))){0,3}"""
_QUOTED_LABEL = re.compile(rf"""(['"])(.*?)\1{_STATISTICS}\s*+(?:{REMARK}.*)?""", re.IGNORECASE)


@dataclass(frozen=True)
class _Block:
    line: int
    label: str
    commands: list[tuple[Words, list[Words] | None]] = field(default_factory=list)
    """Each command comes with the lines of its DISPATCH block, if it has one."""


def read_con(source: Source, subsystems: Subsystems | None) -> Listing | None:
    """Read the contingencies of a CON file.

    Without `subsystems` there is no network, so only the file's structure is checked and the result
    is None.
    """
    errors_before = len(source.findings.errors)
    entries, skips = _parse(source)
    blocks = [entry for entry in entries if isinstance(entry, _Block)]
    if len(source.findings.errors) == errors_before:
        if not entries:
            source.warn(None, "lists no contingency: only the base case is studied")
        if empty := [each.line for each in blocks if not each.commands]:
            source.warn(
                empty[0], f"{counted(len(empty), 'CONTINGENCY block')} with no outage: kept"
            )
    labels = _unique_labels(source, blocks)
    if subsystems is None:
        return None
    listing, taken = Listing(source), set(labels.values())
    skipped = _skipped_branches(source, subsystems.elements, skips)
    # All is counted before any pair is formed, so that too long a list is refused at once.
    listing.reserve(blocks[-1].line if blocks else 0, len(blocks))
    lists: dict[int, Iterator[Contingency]] = {}
    for words in (entry for entry in entries if isinstance(entry, Words)):
        try:
            lists[words.line] = _expand_list(listing, subsystems, words, skipped)
        except (Absent, NotUnderstood) as reason:
            listing.reject(words.text, [(words.line, reason)])
        except Unusable as reason:
            source.error(words.line, str(reason))
    for entry in entries:
        if isinstance(entry, _Block):
            _add_block(listing, subsystems.elements, entry, labels[entry.line])
        elif entry.line in lists:
            _add_new(listing, lists[entry.line], taken)
    return listing.finish()


def _parse(source: Source) -> tuple[list[_Block | Words], list[Words]]:
    """Split a CON file into its blocks and requests for lists, and the lines of its SKIP blocks."""
    entries: list[_Block | Words] = []
    skips: list[Words] = []
    current: _Block | None = None
    ended, lines = False, statements(source)
    for words in lines:
        line, text = words.line, words.text
        if words.is_end:
            current, ended = None, current is None
            continue
        if words.accept("CONTINGENCY"):
            if current:
                message = f"expected END to close {shown(current.label)}, found {shown(text)}"
                source.error(line, message)
            current = _Block(line, _parse_label(source, line, re.sub(r"^[A-Za-z]+\s*", "", text)))
            entries.append(current)
        elif current:
            dispatch = block(source, lines) if words.ends_with("DISPATCH") else None
            current.commands.append((words, dispatch))
        elif words.sees(*_LISTS):
            entries.append(words)
        elif words.accept("SKIP"):
            words.accept(*BRANCH)
            skips += [words] if words else block(source, lines)
        elif words.accept("DEFAULT"):
            block(source, lines)
            source.warn(line, "DEFAULT DISPATCH is left out: the study's own response applies")
        elif words.accept("INCLUDE"):
            source.error(line, "INCLUDE is not supported: join the files into one")
        elif not words.accept("CATEGORY"):
            expected = "CONTINGENCY, SINGLE, DOUBLE, SKIP or END"
            source.error(line, f"expected {expected}, found {shown(text)}")
        if ended:
            source.warn(line, "more contingencies follow the END of the list: they are used too")
        ended = False
    if current:
        message = f"the file ends before the END of {shown(current.label)}: it looks truncated"
        source.error(len(source.lines), message)
    elif entries and not ended:
        source.warn(len(source.lines), "the END that closes the list is missing: is it truncated?")
    return entries, skips


def _parse_label(source: Source, line: int, text: str) -> str:
    """Return the label in the text after CONTINGENCY, without its quotes or any comment."""
    if quoted := _QUOTED_LABEL.fullmatch(text):
        label = quoted[2].strip()
    elif text.startswith(("'", '"')):
        source.error(line, f"a quote is not closed in {shown(text)}")
        return text
    else:
        label = re.split(r"(?:^|\s)(?:/|@!)|\s[#!]", text)[0].strip()
    label = label.replace("\t", " ")
    if not label or not label.isprintable():
        source.error(line, f"expected a printable label after CONTINGENCY, found {shown(label)}")
    return label


def _unique_labels(source: Source, blocks: list[_Block]) -> dict[int, str]:
    """Map each block's line to a label that no other block has.

    The operator's rules number repeated labels. The competition's solution files need the labels as
    they are, so there a repeat is an error.
    """
    rows, labels = Rows(source, [each.line for each in blocks]), [each.label for each in blocks]
    if not source.operator:
        rows.reject_repeats(
            (each or None for each in labels), lambda k: f"label {shown(labels[k])}"
        )
        return dict(zip(rows.lines, labels, strict=True))
    repeats, taken, copies = rows.earlier(labels) > 0, set(labels), Counter(set(labels))
    rows.warn(repeats, "contingency", "{} with the label of another: numbered (2), (3) and so on")
    like_the_base_case = np.array([each == BASE_LABEL for each in labels], bool)
    message = f"{{}} with the base case's label: now {BASE_LABEL} (2), and so on"
    rows.warn(like_the_base_case, "contingency", message)
    for row in np.flatnonzero(repeats | like_the_base_case).tolist():
        while labels[row] in taken:
            copies[blocks[row].label] += 1
            labels[row] = f"{blocks[row].label} ({copies[blocks[row].label]})"
        taken.add(labels[row])
    return dict(zip(rows.lines, labels, strict=True))


def _add_block(listing: Listing, elements: Elements, entry: _Block, label: str) -> None:
    """Apply a CONTINGENCY block's commands, and add the contingency to the listing or reject it."""
    effects, reasons, commands = Effects(elements), [], []
    for words, dispatch in entry.commands:
        effects.idle = effects.repeated = False
        try:
            before = 0.0 if dispatch is None else effects.shortfall()
            apply_command(words, effects)
            if dispatch is not None:
                listing.reserve(words.line, 0, len(entry.commands))
                redispatch(dispatch, effects, effects.shortfall() - before)
        except Unusable as reason:
            reasons.append((words.line, reason))
        commands.append((words.line, effects.idle, effects.repeated))
    if reasons:
        listing.reject(label, reasons)
    else:
        listing.add(label, effects, commands)


def _add_new(listing: Listing, found: Iterator[Contingency], taken: set[str]) -> None:
    """Add the generated contingencies that no earlier list gave, each under an unused label.

    Lists may overlap each other, and a block may have the label that a list would give.
    """
    for each in found:
        if each not in listing.from_lists:
            listing.from_lists.add(each)
            label = each.label
            while label in taken:
                label += "'"
            taken.add(label)
            listing.contingencies.append(replace(each, label=label))


def _skipped_branches(source: Source, elements: Elements, lines: list[Words]) -> set[int]:
    """Return the branches that the SKIP lines name, and warn of any that the network lacks."""
    found: set[int] = set()
    absent = []
    for words in lines:
        try:
            words.accept(*BRANCH)
            found.update(elements.circuit(words)[1])
            words.finish()
        except Absent:
            absent.append(words.line)
        except Unusable as reason:
            source.error(words.line, str(reason))
    if absent:
        source.warn(
            absent[0], f"SKIP names {counted(len(absent), 'branch')} that the network lacks"
        )
    return found


def _expand_list(
    listing: Listing, subsystems: Subsystems, words: Words, skipped: set[int]
) -> Iterator[Contingency]:
    """Return the contingencies that a SINGLE, DOUBLE, BUSDOUBLE or PARALLEL statement asks for."""
    order, elements = words.expect(*_LISTS), subsystems.elements
    singles = _selected_outages(listing.source, subsystems, words, skipped)
    groups = defaultdict(list)  # pairs are formed within each
    for each in singles if order != "SINGLE" else ():
        if each.generators:
            buses = [int(elements.network.generators.bus[each.generators[0]])]
        else:
            buses = elements.terminals(each.branches) if each.branches else []
        keys = {"DOUBLE": [()], "BUSDOUBLE": zip(buses), "PARALLEL": [tuple(sorted(buses))]}
        for key in keys[order]:
            groups[key].append(each)
    count = len(singles) if order == "SINGLE" else sum(comb(len(g), 2) for g in groups.values())
    if not count:
        listing.source.warn(words.line, f"{shown(words.text)} gives no contingency")
    listing.reserve(words.line, count)
    pairs = (pair for group in groups.values() for pair in combinations(group, 2))
    return iter(singles) if order == "SINGLE" else starmap(_double_outage, pairs)


def _double_outage(one: Contingency, other: Contingency) -> Contingency:
    """Combine two contingencies into one in which both happen."""
    branches = tuple(dict.fromkeys(one.branches + other.branches))
    label, generators = f"{one.label}+{other.label}", one.generators + other.generators
    return Contingency(label, generators, branches, one.others + other.others)


def _selected_outages(
    source: Source, subsystems: Subsystems, words: Words, skipped: set[int]
) -> list[Contingency]:
    """Parse the rest of a list's statement, and return the outage of each element it selects."""
    elements, network = subsystems.elements, subsystems.elements.network
    kind = words.expect(*BRANCH, "TIE", "TIES", *UNIT, "BUS", "BUSES", "NODES")
    leaving = words.accept("FROM") and words.sees("BUS")
    scope = subsystems.scope(source, words)
    if kind in UNIT:
        units = [g for bus in subsystems.buses(scope) for g in elements.units_at.get(bus, ())]
        found = [unit_outage(network, unit) for unit in sorted(units)]
    elif kind == "NODES":
        found = busbar_outages(network, set(subsystems.buses(scope)))
    elif kind.startswith("BUS"):
        found = []
        for bus in subsystems.buses(scope):
            effects = Effects(elements)
            effects.disconnect(bus)
            found += [effects.contingency(f"B_{elements.number[bus]}")] * (not effects.idle)
    else:
        circuits = subsystems.circuits(source, words, scope, kind, leaving=bool(leaving))
        found = [
            branch_outage(network, each)
            for each in circuits
            if skipped.isdisjoint(each)
            and not (kind == "TRANSFORMER" and network.branches.is_line[each[0]])
        ]
    words.finish()
    return found
