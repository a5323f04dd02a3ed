"""The buses of a subsystem, and what a MON file watches."""

import numpy as np
import pytest

from gridward.network.controls import Interface


def monitoring(case, text):
    case.write(mon=f"{text}\nEND")
    return case.read(operator=True).network.monitoring


@pytest.mark.parametrize(
    ("body", "buses"),
    [
        ("AREA 2", [4, 6]),
        ("AREAS 1 2\nSKIP BUS 2\nEXCEPT KV 115", [1, 3, 4]),
        ("ZONE 7\nOWNER 9", [3, 5]),
        ("BUS 1\n\tBUS 'MILL'\nBUSES 2 3", [1, 2, 3, 5]),
        ("BUS 77 BUS 2", [2]),
        ("KVRANGE 100 200", [5, 6]),
        ("JOIN 'both'\nAREA 1\nAREA 2\nKV 115\nZONE 1\nEND\nBUS 1", [1, 6]),
        ("JOIN AREA 1 ZONE 99 END", []),
        ("SCALE ALL FOR EXPORT\nPARTICIPATE\nBUS 3 10\nEND", [3]),
    ],
)
def test_subsystems(planned, body, buses):
    planned.write(sub=f"/PSS(R)E 35\nCOM a remark\nSUBSYSTEM 'S'\n{body}\nEND\nEND")
    found = monitoring(planned, "MONITOR VOLTAGE RANGE SUBSYSTEM 'S' 0.96 1.04")
    assert (np.flatnonzero(found.buses) + 1).tolist() == buses


@pytest.mark.parametrize(
    ("text", "branches"),
    [
        ("MONITOR BRANCHES IN SUBSYSTEM 'NORTH'", [0, 1, 2, 6]),
        ("monitor ties from subsystem north", [3, 4, 5]),
        ("MONITOR LINES FROM AREA 2 TO ZONE 7", [5]),
        ("MONITOR BRANCH FROM BUS 2 TO BUS 1 CKT 2", [1]),
        ("MONITOR BRANCHES FROM BUS 6", [5, 7]),
        ("MONITOR BRANCHES\n1 2 1\n4 3\nEND\nMONITOR LINE 5 6", [0, 4, 5]),
        ("MONITOR ALL BRANCHES", [*range(8)]),
    ],
)
def test_branches(planned, text, branches):
    found = monitoring(planned, text)
    assert np.flatnonzero(found.branches).tolist() == branches
    assert found.buses.all()


def test_voltages(planned):
    found = monitoring(
        planned,
        """MONITOR VOLTAGE RANGE AREA 2 0.95 1.05
        MONITOR VOLTAGE RANGE SUBSYSTEM LOW 0.97 1.08
        MONITOR VOLTAGE DEVIATION BUS 4 0.03 0.06
        MONITOR VOLTAGE DROP KV 115 0.04""",
    )
    assert found.buses.tolist() == [False] * 3 + [True] * 3
    assert (found.v_min[3:].tolist(), found.v_max[3:].tolist()) == (
        [0.95, 0.97, 0.97],
        [1.05, 1.08, 1.05],
    )
    assert found.v_drop[2:].tolist() == [np.inf, 0.03, 0.04, 0.04]
    assert found.v_rise[3:5].tolist() == [0.06, np.inf]


def test_an_interface_is_measured_where_each_line_starts(planned):
    text = "MONITOR INTERFACE 'In' RATING 100 120 MW\n4 2 1\nTIES FROM AREA 1 TO KV 115\nEND"
    expected = Interface("In", (3, 5), (False, True), (1.0, 1.2, np.inf))
    assert monitoring(planned, text).interfaces == (expected,)


@pytest.mark.parametrize(
    ("role", "text", "line", "cause"),
    [
        ("sub", "SUBSYSTEM NORTH\nAREA WEST\nEND\nEND", 2, "expected a number"),
        ("sub", "SUBSYSTEM NORTH\nKVRANGE 300 100\nEND\nEND", 2, "lower end"),
        ("sub", "SUBSYSTEM NORTH\nJOIN\nAREA 1\nEND", 4, "truncated"),
        ("mon", "MONITOR VOLTAGE RANGE AREA 1 1.05 0.95", 1, "the lower one first"),
        ("mon", "MONITOR VOLTAGE RANGE AREA 1 0,95", 1, "in p.u."),
        ("mon", "MONITOR VOLTAGE DEVIATION AREA 1 5 5", 1, "in p.u."),
        ("mon", "VOLTAGE RANGE BUS 1 0.9 1.0\nVOLTAGE RANGE BUS 1 1.02 1.1", 2, "earlier range"),
        ("mon", "MONITOR INTERFACE A RATING 1,200 MW\n1 2\nEND", 1, "without commas"),
        ("mon", "MONITOR INTERFACE A RATING 90\n1 2", 2, "truncated"),
    ],
)
def test_refusals_name_the_line(planned, role, text, line, cause):
    planned.write(**{"mon": "MONITOR BRANCHES IN SUBSYSTEM NORTH"} | {role: text})
    found = planned.errors(operator=True)[0]
    assert (*found[:2], cause in found[2]) == (role, line, True)
    assert planned.read().network.monitoring is None  # the competition's rules need neither file


def test_what_is_not_monitored_is_counted(planned):
    planned.write(mon="MONITOR BRANCHES\n1 6\n9 2\nEND\nMONITOR ANGLE BUS 1\nEND")
    assert [(line, message[:13]) for line, message in planned.warnings(operator=True)] == [
        (2, "2 elements th"),
        (5, "a statement i"),
        (None, "monitors no b"),
    ]


def test_the_files_are_found_beside_the_case_or_named(planned, tmp_path):
    planned.write(mon="MONITOR BRANCHES IN SUBSYSTEM LOW")
    assert list(planned.inspect(operator=True).files)[-2:] == ["sub", "mon"]
    (other := tmp_path / "other.txt").write_text("SUBSYSTEM LOW\nAREA 2\nEND\nEND")
    found = planned.read(sub=other, operator=True).network.monitoring
    assert np.flatnonzero(found.branches).tolist() == [7]
    planned.file("sub").unlink()
    assert "--sub" in planned.errors(operator=True)[0][2]


def test_a_statement_of_another_form_is_skipped_with_a_warning(planned):
    planned.write(sub="SUBSYSTEM ALL\nAREAS 1 9\nSKIP BUS WITH A GREEN ROOF\nEND\nEND")
    planned.write(mon="MONITOR BRANCHES IN SUBSYSTEM ALL\nWATCH THE WEATHER\nEND")
    skipped = [line for line, text in planned.warnings(operator=True) if "is skipped" in text]
    assert skipped == [3, 2]
    assert planned.read(operator=True).network.monitoring.branches.all()


def test_branches_are_chosen_by_their_own_owner_or_as_breakers(tiny):
    tiny.add("BRANCH", "1,4,'@1',0,0.1,0,90,90,90,0,0,0,0,1,1,0,7")
    for chosen in ("LINE IN OWNER 7 WITH LINE OWNER", "BREAKERS IN ALL BUSES"):
        tiny.write(con=f"SINGLE {chosen}\nEND", mon=f"MONITOR {chosen}\nEND")
        case = tiny.read(operator=True)
        assert [each.label for each in case.contingencies] == ["L_1_4_@1"]
        assert case.network.monitoring.branches.sum() == 1
