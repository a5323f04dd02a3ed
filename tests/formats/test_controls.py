"""What the readers keep of how a grid is operated."""

import numpy as np
import pytest

from edited_case import bus_mismatch
from gridward.formats import read_case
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
