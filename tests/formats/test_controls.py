"""What the readers keep of how a grid is operated."""

import numpy as np
import pytest

from edited_case import bus_mismatch
from gridward.formats import read_case
from gridward.network.effect import effect_of
from gridward.rules import OPERATOR
from shared_data import shared


@pytest.mark.parametrize(
    "name",
    [
        "240busWECC_2018_PSS33.raw",
        "ACTIVSg2000.RAW",
        "IEEE_57_bus.raw",
        "Kundur_2area_vschvdc_v35.raw",
        "case24.raw",
        "remoteControl.raw",
    ],
)
def test_a_solved_file_balances_at_its_stored_voltages(name):
    case = read_case(shared(f"formats/solved/{name}"), operator=True)
    branches, count = case.network.branches, len(case.network.buses)
    # The stored voltages are rounded, which matters in proportion to a bus's admittance.
    y = abs(1 / branches.impedance) * branches.on
    stiffness = np.bincount(branches.origin, y, count) + np.bincount(branches.end, y, count)
    assert (abs(bus_mismatch(case)) < 1e-4 * stiffness + 1e-4).all()


def test_a_corrected_winding_balances_at_its_stored_voltages():
    """The file joins two solved cases, so only the buses behind that transformer can balance."""
    case = read_case(shared("formats/solved/ieee9_qa_3wxfr_zcorr_v35.raw"), operator=True)
    assert case.network.controls.impedance_factor[-1] == pytest.approx(0.01)
    assert abs(bus_mismatch(case)[-3:]).max() < 1e-3


def added_load(case, section, records):
    before = case.read(operator=True).network.controls.load_correction
    case.add(section, records)
    return (case.read(operator=True).network.controls.load_correction - before) * 100


def test_an_induction_machine_draws_what_its_circuit_gives(tiny):
    # With no stator impedance, a cage of R / s + jX at 1 p.u. takes Q with P^2 + Q^2 = Q / X.
    record = "2,'1',1,1,2,1,1,1,1,1, 10,230,2,8, 1,1,1,1,1, 0,0,4, 0.02,0.2"
    mvar = 10 * (1 / 4 + (5 - np.sqrt(25 - 4 * 0.8**2)) / 2)
    assert added_load(tiny, "INDUCTION MACHINE", record)[1] == pytest.approx(8 + 1j * mvar, 1e-3)


def test_a_multi_terminal_line_carries_its_schedule_and_its_loss(tiny):
    converter = "{},1,20,15,0,5,230,1,1,1.5,0.5,0.01,{}"
    records = ["'M',3,3,2,1,3", *map(converter.format, (1, 2, 3), (100, -40, 250))]
    records += ["1,1", "2,2", "3,3", "1,3,'1',1,5.0", "2,3,'1',1,0.0"]
    ka = (np.sqrt(250**2 + 4 * 5 * 100) - 250) / (2 * 5)
    mw = added_load(tiny, "MULTI-TERMINAL DC", "\n".join(records)).real
    assert mw[:3] == pytest.approx([100, -40, 40 - 250 * ka], abs=1e-3)


def test_a_con_file_can_block_a_dc_line_and_open_a_multi_section_line(tiny):
    before = tiny.read().network.buses.load
    tiny.add("TWO-TERMINAL DC", "'Link',1,5.0,20.0,500.0\n1,1\n3,1")
    drawn = (tiny.read(operator=True).under(OPERATOR).network.buses.load - before) * 100
    effect = effect_of(tiny.read(operator=True).network, tiny.contingency("BLOCK TWOTERMDC 'LINK'"))
    assert effect.added(len(drawn))[0] * 100 == pytest.approx(-drawn)
    tiny.add("MULTI-SECTION LINE", "3,6,'&1',1,5")
    assert tiny.contingency("OPEN LINE FROM BUS 6 TO BUS 3 CKT &1").branches == (5, 6)
