"""A copy of the tiny sample to edit and read, and small MATPOWER and UCTE cases."""

import shutil
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from gridward.formats import inspect_case, read_case

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
CASES = Path(__file__).resolve().parent / "cases"

THREE_BUSES = """function mpc = three
% It's a comment; with [brackets]
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3  0  0 0  0 1 1.00  0 230 1 1.1 0.9;
  2 2 50 20 1 10 1 1.00 -2 230 1 1.1 0.9;
  7 1 90 30 0  0 2 0.98 -5 115 1 1.06 0.94;
];
mpc.gen = [
  1 100 0 80 -80 1.04 100 1 200 10;
  2  40 0 50 -50 1.02 100 1 100  0;
  2   0 0 50 -50 1.02 100 0 100  0;
];
mpc.branch = [
  1 2 0.01 0.1 0.04 120 130 140 0    0 1 -360 360;
  2 1 0.01 0.1 0.04   0   0   0 0    0 1 -360 360;
  2 7 0.00 0.2 0.10 150 150 160 0.95 3 1 -360 360;
];
mpc.gencost = [
  2 0 0 3 0.02 12 100 0 0 0;
  1 0 0 3 0 0 50 1000 100 2500;
  2 0 0 2 30 0 0 0 0 0;
];
"""

UCTE = """##C 2007.05.01
##N
##ZFR
FFR1AA1  FR1          0 3 405.00 0.00000 0.00000 -500.00 0.00000 0.00000 -900.00 9000.00 -9000.0
FFR2AA1  FR2          0 0        300.000 80.0000 0.00000 0.00000
FFR2AA2  FR2 LOW      0 0        40.0000 10.0000 0.00000 0.00000
##ZBE
BBE1AA1  BE1          0 0        195.000 40.0000 0.00000 0.00000
##ZXX
XBE_NL11 BORDER       0 0        30.0000 5.00000 -10.000 0.00000
##L
BBE1AA1  XBE_NL11 1 0 1.0000 15.000 50.00000   1000
FFR1AA1  FFR2AA1  1 0 1.0000 10.000 50.00000   1000
FFR1AA1  BBE1AA1  1 0 1.0000 12.000 50.00000   1000
FFR2AA1  BBE1AA1  1 0 1.0000 15.000 50.00000    500
##T
FFR2AA1  FFR2AA2  1 0 400.0 225.0 500.0 0.5000 30.000 0.000000 0.0000   1000
"""


class EditedCase:
    def __init__(self, folder):
        self.folder = folder

    @classmethod
    def tiny(cls, folder):
        return cls(Path(shutil.copytree(SAMPLES / "tiny", folder)))

    def file(self, suffix):
        return self.folder / f"case.{suffix}"

    def edit(self, suffix, old, new):
        """Replace the first occurrence, and return the line on which it starts."""
        text = self.file(suffix).read_text(encoding="utf-8")
        line = text[: text.index(old)].count("\n") + 1
        self.file(suffix).write_text(text.replace(old, new, 1), encoding="utf-8")
        return line

    def add(self, section, records):
        """Append to a section of the RAW file, and return the first new line."""
        closing = f"0 / END OF {section} DATA"
        return self.edit("raw", closing, f"{records}\n{closing}")

    def write(self, **texts):
        """Replace the files of these suffixes."""
        for suffix, text in texts.items():
            self.file(suffix).write_text(text, encoding="utf-8")

    def contingency(self, *commands):
        """Make these commands the whole CON file, and read them under the operator's rules."""
        self.write(con="\n".join(["CONTINGENCY A", *commands, "END", "END"]))
        [found] = self.read(operator=True).contingencies
        return found

    def read(self, **options):
        return read_case(self.folder, **options)

    def inspect(self, **options):
        return inspect_case(self.folder, **options)

    def errors(self, **options):
        found = self.inspect(**options).errors
        return [(Path(e.file).suffix[1:], e.line, e.message) for e in found]

    def warnings(self, **options):
        found = self.inspect(**options)
        assert not found.errors
        return [(each.line, each.message) for each in found.warnings]


def assert_same_case(found, expected, tolerance=1e-14):
    assert found.contingencies == expected.contingencies
    assert found.network.base_mva == expected.network.base_mva
    parts = [(found.dispatch, expected.dispatch)]
    for name in ("buses", "generators", "branches"):
        parts.append((getattr(found.network, name), getattr(expected.network, name)))
    for ours, theirs in parts:
        for field in fields(ours):
            a, b = getattr(ours, field.name), getattr(theirs, field.name)
            if isinstance(a, tuple | None):
                assert a == b
            else:
                assert_allclose(a, b, rtol=1e-12, atol=tolerance, err_msg=field.name)
    units = expected.network.generators
    assert (found.network.costs is None) == (expected.network.costs is None)
    for p in np.linspace(units.p_min, units.p_max, 7) if found.network.costs else ():
        a, b = (case.network.costs(p)[units.on] for case in (found, expected))
        assert_allclose(a, b, rtol=1e-9)


def bus_mismatch(case):
    """What each bus draws beyond its supply at the stated voltages, under the operator's rules."""
    network, state = case.network, case.dispatch
    buses, branches, controls = network.buses, network.branches, network.controls
    branches = replace(branches, impedance=branches.impedance * controls.impedance_factor)
    drawn = buses.load + controls.load_correction + buses.current_load * state.v
    drawn += (buses.shunt + 1j * state.b).conj() * state.v**2
    at_origin, at_end = branches.flows(state.v * np.exp(1j * state.theta))
    np.add.at(drawn, branches.origin, at_origin * branches.on)
    np.add.at(drawn, branches.end, at_end * branches.on)
    np.subtract.at(drawn, network.generators.bus, state.p + 1j * state.q)
    np.subtract.at(drawn, controls.compensators.bus, 1j * controls.compensators.q)
    return drawn
