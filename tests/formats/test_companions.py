"""ROP, INL and CON files, and what stands in for each when it is missing."""

import numpy as np
import pytest

from gridward.formats import OutageFilter
from gridward.network import Contingency

THREE_WINDING = "2,5,6,'T'\n0,0.1,,0,0.1,,0,0.1\n1\n1\n1"


def labels(case):
    return [each.label for each in case.contingencies]


def test_each_default_is_named(tiny):
    tiny.file("rop").unlink()
    tiny.file("con").unlink()
    tiny.file("inl").write_text("")
    found = tiny.inspect()
    assert found.case.network.costs is None
    assert found.case.network.generators.alpha == pytest.approx([3, 2, 1.5])
    assert [note.split(":")[0] for note in found.notes] == [
        "No costs",
        "No INL data",
        "No CON file",
    ]
    assert len(found.case.contingencies) == 3 + 8


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        (OutageFilter(kinds=("transformer",)), ["T_3_5_1", "T_4_6_1", "T3_2_5_6_T"]),
        (OutageFilter(max_kv=115), ["L_5_6_1", "L_6_7_1"]),
        (OutageFilter(max_kv=115, radial=False), ["L_5_6_1"]),
        (OutageFilter(areas=(2,)), ["L_6_7_1"]),
        (OutageFilter(min_kv=200, kinds=("generator",)), ["G_1_1", "G_3_1", "G_4_1"]),
    ],
)
def test_filters(tiny, wanted, expected):
    tiny.file("con").unlink()
    tiny.add("BUS", "7,'END',115,1,2")
    tiny.add("BRANCH", "6,7,'1',0,0.1\n5,7,'1',0,0.1" + "," * 9 + "0")
    tiny.add("TRANSFORMER", THREE_WINDING)
    assert labels(tiny.read(outages=wanted)) == expected


def test_a_filter_also_applies_to_a_con_file(tiny):
    assert labels(tiny.read(outages=OutageFilter(kinds=("transformer",)))) == ["T_3_5_1"]
    assert "no contingency" in tiny.inspect(outages=OutageFilter(min_kv=400)).warnings[0].message


def test_con_as_people_write_it(tiny):
    tiny.add("TRANSFORMER", THREE_WINDING)
    tiny.file("con").write_text(
        """/PSS(R)E 35
        COM it's a comment
        contingency 'Storm, north / both'  / why
          trip line from bus 2 to bus 1 ckt '2 '  /* reversed */
          Disconnect Branch From Bus 1 To Bus 2
          REMOVE MACHINE '1' FROM BUS 3
          remove unit 1 from bus 3
        end
        CONTINGENCY O'Hare/2 / a remark
          OPEN BRANCH FROM BUS 6 TO BUS 2 TO BUS 5 CKT t
        END
        CONTINGENCY "one winding"
          DISCONNECT THREEWINDING AT BUS 5 TO BUS 2 TO BUS 6
        END
        END"""
    )
    assert tiny.read().contingencies == (
        Contingency("Storm, north / both", (1,), (1, 0)),
        Contingency("O'Hare/2", (), (8, 9, 10)),
        Contingency("one winding", (), (9,)),
    )
    assert [line for line, message in tiny.warnings() if "named again" in message] == [7]


def test_con_errors_come_together(tiny):
    tiny.file("con").write_text(
        "SINGLE BRANCH IN SUBSYSTEM 'A'\n"
        "CONTINGENCY A\nOPEN BRANCH FROM BUS 1 TO BUS 2 CKT 3\nREMOVE UNIT 9 FROM BUS 1\nEND\n"
        "CONTINGENCY A\nSTALL BUS 3\n"
        "CONTINGENCY B\nOPEN BRANCH FROM BUS 1 TO BUS 6\n"
    )
    assert [(line, message.split(": ")[-1][:44]) for _, line, message in tiny.errors()] == [
        (1, "name one with --sub"),
        (3, "unknown branch 1-2 circuit 3 (these buses ha"),
        (4, "unit 9 at bus 1"),
        (6, "duplicate label 'A', first on line 2"),
        (7, "expected OPEN, CLOSE, DISCONNECT, REMOVE, AD"),
        (8, "expected END to close 'A', found 'CONTINGENC"),
        (9, "it looks truncated"),
        (9, "unknown branch 1-6 circuit 1"),
    ]


def test_an_outage_takes_the_namesake_that_is_in_service(tiny):
    tiny.edit("raw", "2, 3,'1'", "2,3,'1',0,0.1" + "," * 9 + "0\n3, 2,'1'")
    assert tiny.read().contingencies[5].branches == (3,)


def test_polynomial_costs_are_exact_and_scaled_by_fuel(tiny):
    tiny.edit("rop", "1, 300.0,  0.0, 1.0, 2, 1, 1", "1, 300.0, 0.0, 2.0, 1, 1, 7")
    tiny.edit("rop", "0 / END OF POLY", "7,'Q',100,5,0.1,0,0\n0 / END OF POLY")
    cost = tiny.read().network.costs(np.full(3, 1.23))[0]
    assert cost == pytest.approx(2 * (100 + 5 * 123 + 0.1 * 123**2))


def test_rounding_and_repeated_points_are_no_errors(tiny):
    tiny.edit("rop", "3\n0.0, 0.0\n200.0, 2000.0", "5\n0,0\n0,9\n100,1000.01\n200.0, 2000.0")
    assert tiny.read().network.costs(np.full(3, 0.5))[0] == pytest.approx(500.005)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3,'1', 1.0, 2\n", "", "unit 1 at bus 3 is running but has no"),
        ("4,'1', 1.0, 3\n", "4,'1', 1.0, 3\n5,'1', 1.0, 3\n", "unknown generator: unit 1 at bus 5"),
        ("4,'1', 1.0, 3", "4,'1', 1.0, 8", "unknown dispatch table 8"),
        ("2, 1, 3\n", "2, 1, 8\n", "unknown piecewise-linear cost 8"),
        ("2, 1, 3\n", "3, 1, 3\n", "not supported"),
        ("200.0, 2000.0", "400.0, 2000.0", "expected rising MW, found 300 after 400"),
        ("TURBINE', 3", "TURBINE', 4", "expected 4 points in this curve, found 3"),
        ("HYDRO', 3", "HYDRO', 2", "point count, found '300.0,3200.0'"),
        ("0 / END OF POLY", "7,'E',1,1,0,2,3\n0 / END OF POLY", "exponential"),
    ],
)
def test_rop_refusals(tiny, old, new, cause):
    tiny.edit("rop", old, new)
    [(_, _, message)] = tiny.errors()
    assert cause in message


@pytest.mark.parametrize(("role", "last"), [("rop", "80.0, 37"), ("inl", "4,'1'"), ("con", "END")])
def test_a_truncated_companion(tiny, role, last):
    tiny.file(role).write_text(tiny.file(role).read_text().split(last)[0])
    [(found, _, message)] = tiny.errors()
    assert (found, "truncated" in message) == (role, True)


def test_a_generator_that_the_inl_file_omits_does_not_respond(tiny):
    tiny.edit("inl", "3,'1'", "8,'1'")
    assert tiny.read().network.generators.alpha.tolist() == [3, 0, 1.5]
    assert len(tiny.warnings()) == 2
