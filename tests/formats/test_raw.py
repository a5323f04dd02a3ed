import numpy as np
import pytest

from edited_case import assert_same_case
from gridward.formats import InputError
from gridward.formats.psse.records import split_fields
from psse_files import write_case


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("1,'A, B/C' , 2 / note, 'x", ["1", "'A, B/C'", "2"]),
        ("1 'O'HARE' 2", ["1", "'O'HARE'", "2"]),
        ("1,'ST JOHNS'   ',2,'b'", ["1", "'ST JOHNS'   '", "2", "'b'"]),
        ('1\t"it\'s"\t2', ["1", '"it\'s"', "2"]),
        ("1 2,,3 , ,4/", ["1", "2", "", "3", "", "4"]),
        ("1, LINEAR 1, 10", ["1", "LINEAR 1", "10"]),
        ("1,'open, 2", None),
    ],
)
def test_fields(text, fields):
    assert split_fields(text) == fields


def test_the_tiny_sample(tiny):
    found = tiny.inspect()
    assert (found.errors, found.warnings, found.notes) == ((), (), ())
    network = found.case.network
    assert network.buses.load.sum() == pytest.approx(2.5 + 0.7j)
    assert (network.buses.b_min[4], network.buses.b_max[4]) == pytest.approx((-0.1, 0.3))
    assert network.branches.is_line.tolist() == [True] * 6 + [False] * 2
    assert network.costs(np.array([2.5, 1.2, 0.1])) == pytest.approx([2600, 3700, 550])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\nQ\n", "\n"),
        ("\n2, 3,'1'", "\n2, -3,'1'"),
        ("\n2, 3,'1'", "\n\n@! I,J\n / a comment\n2 3,"),
        ("0.003, 0.03,", "3.0D-3, 3E-2,"),
        ("0 / END OF BUS DATA", "0 END OF BUS DATA"),
        ("0 / END OF BUS DATA, BEGIN LOAD DATA", "0,,,,"),
        ("1.05, 0.95, 1.1, 0.9\n", "1.05, 0.95\n"),
        ("0.002, 0.08, 100.0", "0.002 0.08"),
        ("0.0\n1.0, 0.0\n", "0.0\n\n"),
        ("0, 100.0, 33, 0, 0, 60.0", "@!IC,SBASE\n0, 100.0"),
    ],
)
def test_other_spellings_mean_the_same(tiny, old, new):
    expected = tiny.read()
    tiny.edit("raw", old, new)
    assert_same_case(tiny.read(), expected)


def test_a_resistance_of_0_does_not_close_the_section(tiny):
    tiny.edit("raw", "0.002, 0.08, 100.0", "0, 0.08")
    assert tiny.read().network.branches.impedance[6:] == pytest.approx([0.08j, 0.002 + 0.08j])


def test_a_phase_shifter_without_a_ratio_is_at_its_nominal_one(tiny):
    line = tiny.edit("raw", "0.99, 0.0, 0.0", "0, 0.0, 5.0")
    assert tiny.read().network.branches.tap[6] == pytest.approx(np.exp(1j * np.radians(5)))
    assert [at for at, _ in tiny.warnings()] == [line]


def test_each_kind_of_load_draws_as_its_voltage_says(tiny):
    tiny.add("LOAD", "1,'1',1,1,1, 1,2, 3,4, 5,-6\n1,'2',0,1,1, 9,9,9,9,9,9")
    buses = tiny.read().network.buses
    drawn = buses.load[0] + buses.current_load[0] * 2 + buses.shunt[0].conjugate() * 4
    assert drawn * 100 == pytest.approx((1 + 2j) + (3 + 4j) * 2 + (5 + 6j) * 4)


def test_ratings_of_0_are_unlimited(tiny):
    tiny.edit("raw", "130.0, 140.0, 150.0", "0, 0, 0")
    line = tiny.edit("raw", "130.0, 140.0, 150.0", "130, 0, 0")
    branches = tiny.read().network.branches
    assert branches.rating[:2].tolist() == [np.inf, 1.3]
    assert branches.rating_emergency[:2].tolist() == [np.inf, np.inf]
    assert [at for at, message in tiny.warnings() if "emergency rating of 0" in message] == [line]


def test_zero_impedance_and_loops_become_solvable(tiny):
    line = tiny.add("BRANCH", "1,2,'Z',0,0\n1,1,'1',0.1,0.2,0.3")
    network = tiny.read().network
    assert network.branches.impedance[6] == 1e-5j
    assert not network.branches.on[7]
    assert network.buses.shunt[0] == pytest.approx(0.3j)
    assert [at for at, _ in tiny.warnings()] == [line, line + 1]


def test_an_isolated_bus_keeps_its_load_and_loses_its_equipment(tiny):
    tiny.edit("raw", "'HARBOUR',230.0, 2", "'HARBOUR',230.0, 4")
    network = tiny.read().network
    assert network.buses.load[3] == pytest.approx(0.6 + 0.15j)
    assert network.generators.on.tolist() == [True, True, False]
    assert network.branches.on.sum() == 5
    assert any("60.0 MW is priced as lost load" in message for _, message in tiny.warnings())


def test_a_switched_shunt_reads_blocks_until_an_empty_one(tiny):
    tiny.add("SWITCHED SHUNT", "1,1,0,1,1,1,0,100,'',0, 2,5, 0,7, 3,9\n2,0,0,1,1,1,0,100,'',20")
    buses = tiny.read().network.buses
    assert buses.b_max[:2] == pytest.approx([0.1, 0])
    assert buses.shunt[1] == pytest.approx(0.25j)  # a setting without blocks is a fixed shunt


def test_dc_lines_carry_their_schedule(tiny):
    before = tiny.read().network.buses.load
    tiny.add("TWO-TERMINAL DC", "'A',1,25.0,100.0,500.0\n1,1\n2,1\n'B',0,5.0,70.0,500.0\n1,1\n2,1")
    tiny.add("VSC DC LINE", "'C',1,0.7\n3,2,1,-10.0\n4,1,1,100.0")
    change = (tiny.read().network.buses.load - before) * 100
    assert change == pytest.approx([100 + 50j, -99 + 49.5j, 10, -10, 0, 0])
    assert len(tiny.warnings()) == 3


def test_what_is_left_out_is_counted(tiny):
    tiny.edit("raw", "1.03, 0, 320.0", "1.03, 2, 320.0")
    tiny.add("IMPEDANCE CORRECTION", "1,0.9,1.1,1.1,1.1\n2,0.9,1.1,1.1,1.1")
    tiny.add("FACTS DEVICE", "'SVC',3,0,1")
    assert [message.split(":")[0] for _, message in tiny.warnings()] == [
        "1 generator with remote regulation",
        "2 impedance correction records",
        "1 FACTS record",
    ]


def test_version_35_switches_distributed_generation_and_shunt_blocks(tiny):
    write_case(tiny.folder, tiny.read(), 35)
    tiny.edit("raw", "0 / end\n3,5,0,", "1,3,'S',0.0002" + ",50" * 12 + ",2\n0 / end\n3,5,0,")
    tiny.edit("raw", "\n1,'1',1,1,1,0.0,0.0,0.0,0.0,0,0,1", "\n1,'1',1,1,1,9,4,0,0,0,0,1,1,0,2,1,1")
    tiny.edit("raw", ",1,2,-5.0,", ",0,2,-5.0,")
    network = tiny.read().network
    assert (network.branches.impedance[6], network.branches.on[6]) == (0.0002j, True)
    assert network.buses.load[0] == pytest.approx(0.07 + 0.03j)
    assert (network.buses.b_min[4], network.buses.b_max[4]) == pytest.approx((0, 0.3))


def test_every_error_of_every_file_comes_in_one_pass(tiny):
    expected = [
        ("raw", tiny.edit("raw", "1.05, 0.95", "0.95, 1.05"), "NVLO 1.05 is above NVHI 0.95"),
        ("raw", tiny.add("BUS", "6,'AGAIN'"), "duplicate bus 6, first on line 9"),
        ("raw", tiny.edit("raw", "130.0, 35.0", "NaN, 35.0"), "PL (field 6): expected a number"),
        ("raw", tiny.edit("raw", "2,'1', 1, 0.0, 5", "9,'1', 1, 0.0, 5"), "unknown bus 9"),
        ("raw", tiny.edit("raw", "200.0, 10.0", "5.0, 10.0"), "PB 10 is above PT 5"),
        ("raw", tiny.edit("raw", "0.004, 0.04", "0.004, abc"), "found 'abc'"),
        ("rop", tiny.edit("rop", "300.0, 3200.0", "300.0, 2100.0") - 3, "not convex"),
        ("inl", tiny.edit("inl", "2.0, 0.0", "-2.0, 0.0"), "not negative"),
        ("con", tiny.edit("con", "FROM BUS 4\n", "FROM BUS 5\n"), "unit 1 at bus 5"),
    ]
    errors = tiny.errors()
    assert [error[:2] for error in errors] == [each[:2] for each in expected]
    for (*_, message), (*_, part) in zip(errors, expected, strict=True):
        assert part in message
    with pytest.raises(InputError) as raised:
        tiny.read()
    assert str(raised.value).splitlines()[0].startswith(f"{tiny.file('raw')}:4: bus bounds")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("100.0, 33", "100.0, 28", "found version 28"),
        ("100.0, 33", "100.0, 37", "found version 37"),
        ("0, 100.0, 33", "1, 100.0, 33", "changes another case"),
        ("0, 100.0, 33", "0, 0, 33", "SBASE"),
        ("0, 100.0, 33", "<html>", "expected a RAW header"),
        ("'DAM',", "'DAM,", "quote is not closed"),
        ("0 / END OF OWNER DATA, BEGIN FACTS DEVICE DATA\n", "", "0 record above is missing"),
        ("0.99, 0.0, 0.0", "0, 0.0, 0.0", "turns ratio"),
        ("130.0, 140.0", "-130.0, 140.0", "not negative"),
    ],
)
def test_refusals_name_the_cause(tiny, old, new, cause):
    tiny.edit("raw", old, new)
    [(_, _, message)] = tiny.errors()
    assert cause in message


def test_a_file_cut_anywhere_before_its_last_shunt_is_refused(tiny):
    text = tiny.file("raw").read_text()
    for end in range(text.index("2,'GATEWAY'"), text.index("0 / END OF SWITCHED"), 53):
        tiny.file("raw").write_text(text[:end])
        errors = tiny.errors()
        assert any("truncated" in message for *_, message in errors)
        assert {role for role, *_ in errors} == {"raw"}


def test_load_above_capacity_is_a_warning(tiny):
    tiny.edit("raw", "130.0, 35.0", "930.0, 35.0")
    [(_, message)] = tiny.warnings()
    assert "1,050.0 MW is above the running capacity of 650.0 MW" in message


def test_islands_are_a_warning(tiny):
    for _ in range(2):
        tiny.edit("raw", "150.0, 0.0, 0.0, 0.0, 0.0, 1,", "150.0, 0.0, 0.0, 0.0, 0.0, 0,")
    assert "2 islands" in tiny.warnings()[0][1]
