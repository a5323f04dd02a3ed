"""What a CON file lists, skips and is refused for."""

import pytest

from edited_case import CASES
from gridward.errors import GridwardError
from gridward.formats import check_case, read_case, require_expressible
from gridward.network import Contingency
from gridward.network.ids import describe

ONE_ABSENT = """CONTINGENCY GONE
OPEN LINE FROM BUS 1 TO BUS 2
OPEN LINE FROM BUS 1 TO BUS 6
END
CONTINGENCY HERE
REMOVE UNIT 1 FROM BUS 3
END
END"""


def labels(case, **options):
    return " ".join(each.label for each in case.read(**options).contingencies)


@pytest.mark.parametrize(("name", "count"), [("con-single-branch", 2), ("con-other-commands", 5)])
def test_the_small_cases(name, count):
    assert len(read_case(CASES / name).contingencies) == count
    assert len(check_case(CASES / name).case.contingencies) == count


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM 'NORTH'", "L_1_2_1 L_1_2_2 L_2_3_1 T_3_5_1"),
        ("single line in system north kvrange 200 300", "L_1_2_1 L_1_2_2 L_2_3_1"),
        ("SINGLE TRANSFORMER IN AREA 2", "T_4_6_1"),
        ("SINGLE TIE FROM SUBSYSTEM NORTH", "L_2_4_1 L_3_4_1 L_5_6_1"),
        ("SINGLE TIE FROM AREA 1 TO SUBSYSTEM LOW", "L_5_6_1"),
        ("SINGLE BRANCH FROM BUS 'MILL'", "L_5_6_1 T_3_5_1"),
        ("SINGLE MACHINE IN SUBSYSTEM NORTH", "G_1_1 G_3_1"),
        ("SINGLE BUS IN SUBSYSTEM LOW", "B_5 B_6"),
        ("DOUBLE UNIT IN ALL BUSES", "G_1_1+G_3_1 G_1_1+G_4_1 G_3_1+G_4_1"),
        ("DOUBLE TIE FROM AREA 2", "L_2_4_1+L_3_4_1 L_2_4_1+L_5_6_1 L_3_4_1+L_5_6_1"),
        ("BUSDOUBLE TIE FROM AREA 2", "L_2_4_1+L_3_4_1"),
        ("PARALLEL BRANCH IN KV 230", "L_1_2_1+L_1_2_2"),
        ("SKIP\n2 TO 1 CKT 2\n3 5 1\nEND\nSINGLE BRANCH IN AREA 1", "L_1_2_1 L_2_3_1"),
        ("SINGLE BRANCH IN KV 115\nSINGLE TIE FROM AREA 2", "L_5_6_1 L_2_4_1 L_3_4_1"),
        ("BUSNAMES\nSINLGE BRA IN SUBSYTEM \u2018Low\u2019", "L_5_6_1"),
    ],
)
def test_lists(planned, text, expected):
    planned.write(con=f"{text}\nEND")
    assert labels(planned) == expected
    assert not planned.warnings()


def test_skip_leaves_a_block_alone_and_a_list_does_not_take_its_label(planned):
    block = "CONTINGENCY L_5_6_1\nOPEN LINE FROM BUS 3 TO BUS 4\nEND"
    planned.write(con=f"SKIP\n3 4\n2 4\nEND\n{block}\nSINGLE TIE FROM AREA 2\nEND")
    assert planned.read().contingencies == (
        Contingency("L_5_6_1", (), (4,)),
        Contingency("L_5_6_1'", (), (5,)),
    )


@pytest.mark.parametrize(
    "command",
    [
        "DISCONECT BRANHC FROM BUS 2 TO BUS 3",
        "dis bra fro bus 3 to bus 2 cir 1",
        "REMVOE LINES FROM BUS 2 TO 3 CIRCUT '1 '",
        "TRIP LINE FROM BUS 'GATEWAY' TO BUS 'city     230.00'",
        "OPEN LINE FROM BUS 'GATEWAY     230.0' TO BUS CITY ! why",
        "OPEN BRANCH 2, 3, 1",
    ],
)
def test_one_branch_in_many_spellings(tiny, command):
    assert tiny.contingency(command) == Contingency("A", (), (2,))


def test_a_label_may_have_a_frequency_and_a_category(tiny):
    tiny.write(con="CATEGORY 'P1'\nCONTINGENCY 'A b' 0.1 2 CATEGORY 'P2'\nTRIP BUS 6\nEND\nEND")
    assert tiny.read().contingencies == (Contingency("A b", (), (5, 7)),)


def test_accents_match_however_they_are_stored(tiny):
    tiny.edit("raw", "SUBURB", "Gen\xe8ve")
    assert tiny.contingency("TRIP BUS 'GENE\u0300VE'").branches == (5, 7)


def test_a_damaged_sub_file_gives_only_its_own_error(planned):
    planned.write(sub="\0SUBSYSTEM", con="SINGLE BRANCH IN SUBSYSTEM NORTH\nEND")
    assert [role for role, *_ in planned.errors(operator=True)] == ["sub"]


def test_a_name_that_two_buses_have_needs_their_voltage(tiny):
    tiny.edit("raw", "'MILL',   115.0", "'CITY',   115.0")
    assert tiny.contingency("TRIP BUS 'CITY 115'").branches == (5, 6)
    with pytest.raises(GridwardError, match="2 buses are named 'CITY'"):
        tiny.contingency("TRIP BUS 'CITY'")


@pytest.mark.parametrize(
    ("commands", "changes"),
    [
        ("SET BUS 4 LOAD TO 30 MW", [("load", 3, -30 - 7.5j)]),
        ("SET BUS 2 LOAD TO 30 MW", [("load", 1, 30)]),
        ("CHANGE BUS 4 LOAD BY -5 MVAR", [("load", 3, -5j)]),
        ("RAISE BUS 4 LOAD BY 10%", [("load", 3, 6 + 1.5j)]),
        ("REDUCE LOAD 1 AT BUS 4 BY 999MW", [("load", 3, -60 - 15j)]),
        ("REDUCE BUS 4 LOAD TO 50 PERCENT", [("load", 3, -30 - 7.5j)]),
        ("SET BUS 2 SHUNT TO 20 MVAR", [("admittance", 1, 15j)]),
        ("REMOVE SHUNT FROM BUS 2", [("admittance", 1, -5j)]),
        ("REMOVE SWITCHED SHUNT FROM BUS 5", [("open", 0, 0)]),
        ("SET BUS 3 GENERATION TO 50 MW", [("output", 1, 50)]),
        ("DECREASE UNIT 1 AT BUS 1 BY 10 PERCENT", [("generation", 0, -22)]),
        ("MOVE 20 MW LOAD FROM BUS 4 TO BUS 2", [("load", 3, -20 - 5j), ("load", 1, 20 + 5j)]),
        ("MOVE 50% ACTIVE LOAD FROM BUS 4 TO BUS 2", [("load", 3, -30), ("load", 1, 30)]),
        ("MOVE 9 MW GEN FROM BUS 1 TO BUS 3", [("generation", 0, -9), ("generation", 1, 9)]),
        ("SET BUS 4 LOAD TO 10 MW\nRAISE BUS 4 LOAD BY 100%", [("load", 3, -40 - 10j)]),
        (
            "REMOVE UNIT 1 FROM BUS 1 DISPATCH\nBUS 3 3\nBUS 4 1\nEND",
            [("generation", 1, 165), ("generation", 2, 55)],
        ),
    ],
)
def test_changes_in_mva(tiny, commands, changes):
    expected = [(verb, position, pytest.approx(mva / 100)) for verb, position, mva in changes]
    found = tiny.contingency(commands).others
    assert [(verb, element.position, value) for verb, element, value in found] == expected


def test_changes_are_described(tiny):
    tiny.add("BRANCH", "1,4,'1',0,0.1" + "," * 9 + "0")
    commands = "CLOSE LINE FROM BUS 1 TO BUS 4", "SET BUS 4 LOAD TO 0 MW", "TRIP SWSHUNT AT BUS 5"
    found = tiny.contingency(*commands, "SET BUS 3 GENERATION TO 50 MW")
    assert describe(tiny.read().network, found).split(", ") == [
        "line 1-4 (1) closed",
        "load at bus 4 -60.0 MW -15.0 Mvar",
        "unit 1 at bus 3 set to 50.0 MW",
        "switched shunt at bus 5",
    ]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("OPEN LINE FROM BUS 1 TO BUS 6", "unknown branch 1-6 circuit 1"),
        ("DISCONNECT BUS 77", "unknown bus 77"),
        ("REMOVE LOAD 2 FROM BUS 3", "load 2 at bus 3 is unknown"),
        ("SET BUS 2 GENERATION TO 5 MW", "no generator runs at bus 2"),
        ("SET BUS 3 LOAD TO 5 MVA", "expected MW, MVAR or PERCENT"),
        ("RAISE BUS 3 LOAD BY 2,5 MW", "expected MW, MVAR or PERCENT"),
        ("ADD UNIT 1 TO BUS 3", "nothing else can be put in service"),
    ],
)
def test_what_cannot_be_used_costs_one_contingency(tiny, command, cause):
    tiny.write(con=ONE_ABSENT.replace("OPEN LINE FROM BUS 1 TO BUS 6", command))
    found = tiny.inspect(operator=True)
    assert [each.label for each in found.case.contingencies] == ["HERE"]
    [(label, problem)] = found.skipped
    assert (label, problem.line, cause in problem.message) == ("GONE", 3, True)
    assert found.warnings[-1].message.startswith("1 of 2 contingencies skipped")
    assert [(line, cause in message) for _, line, message in tiny.errors()] == [(3, True)]


def test_a_list_over_an_unknown_subsystem_is_skipped(planned):
    planned.write(con="SINGLE UNIT IN SUBSYSTEM SOUTH\nSINGLE UNIT IN AREA 2\nEND")
    assert labels(planned, operator=True) == "G_4_1"
    assert "'NORTH', 'LOW'" in planned.inspect(operator=True).skipped[0].problem.message


def test_a_file_of_which_nothing_can_be_used_is_an_error(tiny):
    tiny.write(con=ONE_ABSENT.replace("BUS 3", "BUS 33"))
    [(_, _, message)] = tiny.errors(operator=True)
    assert "is it for another case?" in message


def test_check_counts_what_is_skipped_and_says_who_refuses_it(tiny):
    tiny.write(con=ONE_ABSENT)
    scenario = check_case(tiny.folder)
    assert (len(scenario.errors), len(scenario.skipped)) == (1, 1)
    assert scenario.warnings[-1].message.endswith("not studied (for assess and secure)")
    tiny.file("rop").unlink()
    found = check_case(tiny.folder)
    assert (found.errors, len(found.case.contingencies), len(found.skipped)) == ((), 1, 1)


def test_check_passes_a_scenario_that_only_the_operators_rules_refuse(tiny):
    tiny.write(mon="nonsense")
    found = check_case(tiny.folder)
    assert not found.errors
    assert any(each.message.endswith("(assess and secure refuse this)") for each in found.warnings)


def test_what_solution_files_cannot_express_is_refused_by_name():
    with pytest.raises(GridwardError, match=r"3 contingencies of .*: 'B', 'C', 'E'\."):
        require_expressible(read_case(CASES / "con-other-commands"))
    require_expressible(read_case(CASES / "con-single-branch"))


def test_millions_of_outages_are_refused_before_any_pair_is_formed(tiny, monkeypatch):
    monkeypatch.setattr("gridward.formats.study.con.combinations", None)
    tiny.add("BRANCH", "\n".join(f"1,2,'P{n}',0,0.1" for n in range(1200)))
    tiny.write(con="DOUBLE BRANCH IN AREA 1\nPARALLEL BRANCH IN AREA 1\nEND")
    [(_, line, message)] = tiny.errors()
    assert line == 2
    assert message == "the list expands to 1,450,829 contingencies, over the limit of 1,000,000"


@pytest.mark.parametrize(
    ("limit", "con", "cause"),
    [
        ("listing.MAX_CHANGES", "".join(f"CONT {n}\nTRIP BUS 2\nEND\n" for n in range(9)), "of 30"),
        ("subsystems.MAX_SELECTED_BUSES", "SINGLE UNIT IN ALL BUSES\n" * 101, "600 buses"),
    ],
    ids=["changes", "buses"],
)
def test_other_limits(tiny, monkeypatch, limit, con, cause):
    monkeypatch.setattr(f"gridward.formats.study.{limit}", 30)
    tiny.write(con=f"{con}END")
    [(_, _, message)] = tiny.errors()
    assert cause in message


def test_duplicate_ids_are_renamed_unless_another_file_names_them(tiny):
    assert read_case(CASES / "duplicate-circuit-id").network.branches.circuit == ("1", "2")
    line = tiny.add("BRANCH", "3,4,'1',0,0.1")
    assert tiny.read().network.branches.circuit[6] == "2"
    assert [(at, "renamed" in message) for at, message in tiny.warnings()] == [(line, True)]
    tiny.add("BRANCH", "2,3,'1',0,0.1")
    tiny.add("GENERATOR", "4,'1'")
    errors = tiny.errors()
    assert {role for role, *_ in errors} == {"rop", "inl", "con"}
    assert sum("the network file has a duplicate" in message for *_, message in errors) == 4


@pytest.mark.parametrize(
    ("by_id", "by_number"),
    [
        ("OPEN BRANCH 'L_1_2_1'", "OPEN BRANCH FROM BUS 1 TO BUS 2"),
        ("TRIP 'l_1_2_1'", "OPEN BRANCH FROM BUS 1 TO BUS 2"),
        ("OPEN LINE 'line 1-2 (1)'", "OPEN BRANCH FROM BUS 1 TO BUS 2"),
        ("REMOVE UNIT G_3_1", "REMOVE UNIT 1 FROM BUS 3"),
        ("REMOVE SHUNT 'SS_5_1'", "REMOVE SWSHUNT FROM BUS 5"),
        ("SET UNIT 'G_3_1' TO 50 MW", "SET UNIT 1 AT BUS 3 TO 50 MW"),
        ("RAISE LOAD 'D_4_1' BY 10%", "RAISE BUS 4 LOAD BY 10%"),
    ],
)
def test_an_element_can_be_named_by_its_id(tiny, by_id, by_number):
    assert tiny.contingency(by_id) == tiny.contingency(by_number)


def test_a_list_of_pairs_that_has_no_pair_gives_no_single_outages(planned):
    planned.write(con="BUSDOUBLE NODES IN SUBSYSTEM LOW\nSINGLE BRANCH IN KV 115\nEND")
    assert labels(planned, operator=True) == "L_5_6_1"
