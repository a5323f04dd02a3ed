"""The CPU time that each reader takes for a ring of buses, and for one ten times as large.

python benchmarks/reading.py [BUSES]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

from gridward.formats import read_case


def ring(buses: int) -> dict[str, str]:
    """The files of a case, by suffix."""
    numbers = range(1, buses + 1)
    lines = [(i, i % buses + 1) for i in numbers]
    raw = ["0,100,33", "", "", *(f"{i},'B{i}',230,{3 if i == 1 else 1}" for i in numbers), "0"]
    raw += [*(f"{i},'1',1,1,1,0.1" for i in numbers), "0", "0", "1,'1'", "0"]
    raw += [*(f"{i},{j},'1',0,0.1" for i, j in lines), "0", "Q"]
    tables = {
        "caseid": (["ic", "sbase", "rev"], [[0, 100, 35]]),
        "bus": (["ibus", "name", "baskv"], [[i, f"B{i}", 230] for i in numbers]),
        "generator": (["ibus", "machid"], [[1, "1"]]),
        "acline": (["ibus", "jbus", "ckt", "xpu"], [[i, j, "1", 0.1] for i, j in lines]),
    }
    rawx = {name: {"fields": fields, "data": rows} for name, (fields, rows) in tables.items()}
    m = ["mpc.baseMVA = 100;", "mpc.gen = [1 0 0 9 -9 1 100 1 9999 0];", "mpc.bus = ["]
    m += [*(f"{i} 1 100 0 0 0 1 1 0 230 1 1.1 0.9;" for i in numbers), "];", "mpc.branch = ["]
    m += [*(f"{i} {j} 0 0.1 0 0 0 0 0 0 1;" for i, j in lines), "];"]
    m += ["mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;"]
    block = "CONTINGENCY C{0}\nOPEN LINE FROM BUS {0} TO BUS {1}\nSET BUS 'B{0}' LOAD TO 0 MW\nEND"
    files = {
        "raw": raw,
        "rawx": [json.dumps({"network": rawx}, indent=0)],
        "m": m,
        "con": [*(block.format(*ends) for ends in lines), "SINGLE BRANCH IN AREA 1", "END"],
        "sub": [*(f"SUBSYSTEM S{i}\nBUS {i}\nBUS {j}\nEND" for i, j in lines), "END"],
        "mon": [f"MONITOR INTERFACE I{i} RATING 9\n{i} {j}\nEND" for i, j in lines],
        "contab.m": ["chgtab = [", *(f"{i} 0 3 {i} 11 1 0;" for i in numbers), "];"],
    }
    return {suffix: "\n".join(text) for suffix, text in files.items()}


def seconds(suffix: str, buses: int) -> float:
    """A companion's time includes that of its network."""
    files = ring(buses)
    network = {"con": "raw", "sub": "raw", "mon": "raw", "contab.m": "m"}.get(suffix, suffix)
    with tempfile.TemporaryDirectory() as folder:
        for each in {network, suffix}:
            Path(folder, f"case.{each}").write_text(files[each])
        start = time.process_time()
        read_case(folder, operator=True)
        return time.process_time() - start


if __name__ == "__main__":
    size = int(sys.argv[1]) if sys.argv[1:] else 3000
    seconds("raw", 10)  # imports
    for kind in ring(3):
        small, large = seconds(kind, size), seconds(kind, 10 * size)
        print(f"{kind:9} {small:6.2f} s {large:6.2f} s  x{large / small:.1f}")
