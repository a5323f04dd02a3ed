"""A command gives the state of a network file that was edited to say the same."""

from dataclasses import replace

import numpy as np
import pytest

from edited_case import CASES
from gridward.formats import read_case
from gridward.powerflow.controls.base_case import solve_base
from gridward.rules import OPERATOR
from gridward.security.assessor import Assessor

BY_SWING = replace(OPERATOR, response="swing", shunts="locked")
SPARE = "1,4,'1',0.01,0.1,0.05,100,100,100,0,0,0,0,"


def assessed(case, rules=BY_SWING):
    case = case.under(rules)
    return Assessor(case.network, solve_base(case.network, case.dispatch), 1e-8)


def state_after(case, rules=BY_SWING):
    reached = assessed(case, rules).solve(case.contingencies[0])
    assert reached.solved_fraction == 1
    return reached.flow.state(reached.solved)


@pytest.mark.parametrize(
    ("commands", "edits"),
    [
        ("REMOVE LOAD 1 FROM BUS 5", {"5,'1', 1, 1, 1,  35": "5,'1', 0, 1, 1,  35"}),
        ("REMOVE LOAD Z FROM BUS 6", {"6,'Z',1": "6,'Z',0"}),
        ("ADD LOAD N TO BUS 2", {"2,'N',0": "2,'N',1"}),
        ("INCREASE BUS 5 LOAD BY 20 PERCENT", {"35.0, 12.0": "42.0, 14.4"}),
        (
            "MOVE 100 PERCENT LOAD FROM BUS 5 TO BUS 2",
            {"5,'1', 1, 1, 1,  35": "2,'1', 1, 1, 1,  35"},
        ),
        ("REMOVE SHUNT 1 FROM BUS 2", {"2,'1', 1, 0.0, 5.0": "2,'1', 0, 0.0, 5.0"}),
        ("SET BUS 2 SHUNT TO -30 MVAR", {"0.0, 5.0": "0.0, -30.0"}),
        ("REMOVE SWSHUNT FROM BUS 5", {"' ', 20.0": "' ', 0.0"}),
        ("SET BUS 3 GENERATION TO 90 MW", {"22.0, 20.0": "90.0, 20.0"}),
        ("INCREASE BUS 4 GENERATION BY 45 MW", {"10.0, 10.0,": "55.0, 10.0,"}),
        ("CLOSE BRANCH FROM BUS 1 TO BUS 4", {f"{SPARE}0": f"{SPARE}1"}),
        (
            "OPEN LINE FROM BUS 1 TO BUS 2\nOPEN LINE 1 2 2\nCLOSE LINE FROM BUS 4 TO BUS 1",
            {f"{SPARE}0": f"{SPARE}1", "1, 2,'1'": "/", "1, 2,'2'": "/"},
        ),
        (
            "REMOVE UNIT 1 FROM BUS 3 DISPATCH\nBUS 4 1\nEND",
            {"1.0, 1, 100.0, 200.0": "1.0, 0, 100.0, 200.0", "10.0, 10.0,": "32.0, 10.0,"},
        ),
    ],
)
def test_a_command_equals_an_edit(tiny, commands, edits):
    tiny.add("BRANCH", f"{SPARE}0")
    tiny.add("LOAD", "6,'Z',1,1,1, 1,1, 4,2, 3,-2\n2,'N',0,1,1, 20,9")
    tiny.edit("raw", "' ', 0.0", "' ', 20.0")
    tiny.contingency(commands)
    case = tiny.read(operator=True)
    before, after = assessed(case).base.base, state_after(case)
    tiny.file("con").unlink()
    for old, new in edits.items():
        tiny.edit("raw", old, new)
    expected = assessed(tiny.read(operator=True)).base.base
    assert abs(expected.voltage - before.voltage).max() > 1e-4
    assert after.v == pytest.approx(expected.v, abs=1e-6)
    assert after.theta - after.theta[0] == pytest.approx(expected.theta, abs=1e-6)
    assert after.p == pytest.approx(expected.p, abs=1e-6)


def test_a_unit_whose_output_is_set_leaves_the_response_to_the_others(tiny):
    tiny.contingency("SET BUS 1 GENERATION TO 150 MW")
    case = tiny.read(operator=True)
    moved = state_after(case, OPERATOR).p - assessed(case).base.base.p
    assert state_after(case, OPERATOR).p[0] == pytest.approx(1.5)
    assert moved[1] / moved[2] == pytest.approx(2 / 1.5)


def test_the_small_case_of_other_commands():
    case = read_case(CASES / "con-other-commands", operator=True)
    assessor = assessed(case, OPERATOR)
    found = {each.label: assessor.assess(0, each) for each in case.contingencies}

    def far_end(p, q, x):
        """Of a lossless line from 1 p.u."""
        return np.sqrt(0.5 - q * x + np.sqrt(0.25 - q * x - (p * x) ** 2))

    expected = far_end(0.5, 0.1, 0.1), far_end(0.5, 0.1, 0.05), 1, far_end(0.6, 0.12, 0.05)
    assert [found[label].lowest_voltage for label in "ABCE"] == pytest.approx(expected, abs=1e-6)
    assert [found[label].lost_load for label in "ABCDE"] == pytest.approx([0, 0, 50, 50, 0])
    assert {each.result for each in found.values()} == {"secure"}


def test_a_lost_bus_takes_its_load_and_units(tiny):
    lost = tiny.contingency("DISCONNECT BUS 4")
    assessor = assessed(tiny.read(operator=True), OPERATOR)
    found = assessor.assess(0, lost)
    assert (found.lost_load, found.lost_generation) == pytest.approx((60, 10))
    assert np.flatnonzero(state_after(tiny.read(operator=True)).v == 0).tolist() == [3]


def test_closing_a_branch_keeps_a_bus_supplied(tiny):
    tiny.add("BRANCH", "2,6,'1',0,0.1" + "," * 9 + "0")
    lost = tiny.contingency("TRIP LINE 5 6", "TRIP LINE 4 6", "CLOSE LINE FROM BUS 2 TO BUS 6")
    assessor = assessed(tiny.read(operator=True), OPERATOR)
    assert assessor.assess(0, lost).lost_load == 0
    assert assessor.assess(0, replace(lost, others=())).lost_load == pytest.approx(25)


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("MONITOR ALL BRANCHES", [("overload", 1)]),
        ("MONITOR BRANCHES IN KV 115", []),
        ("MONITOR VOLTAGE RANGE BUS 2 1.009 1.1", [("low voltage", 1)]),
        ("MONITOR VOLTAGE DEVIATION ALL BUSES 0.003 0.003", [("voltage drop", 1)]),
        ("MONITOR INTERFACE I RATING 200 210\n1 2 2\nEND", [("interface", 0)]),
        ("MONITOR INTERFACE I RATING 200 240\n1 2 2\nEND", []),
    ],
)
def test_a_mon_file_decides_what_counts_as_a_violation(tiny, statement, expected):
    lost = tiny.contingency("OPEN LINE FROM BUS 1 TO BUS 2 CKT 1")
    tiny.write(mon=f"{statement}\nEND")
    assessor = assessed(tiny.read(operator=True))
    assert not assessor.base_finding().violations
    found = assessor.assess(0, lost).violations
    assert [(each.kind, each.element) for each in found] == expected
    if expected == [("interface", 0)]:  # all that the dam sends
        sent = state_after(tiny.read(operator=True)).p[0] * 100
        assert (found[0].after, found[0].limit) == pytest.approx((sent, 210))
