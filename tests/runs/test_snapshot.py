"""A stored case keeps what the operator's rules need."""

from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
from numpy.testing import assert_array_equal

from gridward.formats import read_case
from gridward.network import Action, Contingency, Element
from gridward.network.controls import Interface, Monitoring
from gridward.runs.store import snapshot

CASES = Path(__file__).parents[1] / "cases"


def assert_same(found, expected):
    if isinstance(expected, np.ndarray):
        assert_array_equal(found, expected, strict=True)
    elif is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    else:
        assert found == expected


def test_controls_monitoring_and_actions_come_back(tmp_path):
    case = read_case(CASES / "vsc-reactive-power", operator=True)
    interface = Interface("North", (0, 1), (True, False), (1.0, 2.0, np.inf))
    yes, limits = np.ones(2, bool), np.array([np.nan, 0.9])
    monitoring = Monitoring(yes, yes, limits, limits, limits, limits, (interface,))
    others = Action("close", Element("branch", 1)), Action("load", Element("bus", 1), 0.5 - 0.1j)
    actions = Contingency("A", (0,), (), others)
    case = replace(
        case,
        network=replace(case.network, monitoring=monitoring),
        contingencies=(*case.contingencies, actions),
    )
    snapshot.write_case(tmp_path / "case.npz", case)
    assert_same(snapshot.read_case(tmp_path / "case.npz"), case)


def test_a_case_stored_without_controls_opens(tmp_path):
    case = read_case(CASES / "locked-shunt-moves")
    case = replace(case, network=replace(case.network, controls=None))
    snapshot.write_case(tmp_path / "case.npz", case)
    assert_same(snapshot.read_case(tmp_path / "case.npz"), case)
