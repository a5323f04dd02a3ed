import subprocess
import sys

import pytest

SLOW = {"pyomo", "cyipopt", "scipy.stats", "scipy.optimize"}


def printed(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True).split()


@pytest.mark.parametrize(
    ("code", "needed"),
    [
        ("import gridward.phase1.warm_up, gridward.phase2.work", set()),
        ("import gridward.runs.execute.launch, gridward.phase1.solve", {"pyomo"}),
    ],
    ids=["a worker", "the manager"],
)
def test_only_what_is_needed_is_loaded(code, needed):
    assert set(printed(f"import sys; {code}; print(*sys.modules)")) & SLOW == needed


def test_pyomo_still_finds_the_scipy_packages_that_it_expects():
    code = (
        "import gridward.model; from pyomo.common.dependencies import scipy;"
        "print(scipy.stats.norm.cdf(0))"
    )
    assert printed(code) == ["0.5"]


def test_a_postponed_module_is_loaded_when_something_is_taken_from_it():
    code = """
import sys
from gridward.lazy_imports import postponed
with postponed("colorsys", "wave"):
    import colorsys, wave
    print(colorsys.rgb_to_hsv(1, 0, 0)[2])
print("colorsys" in sys.modules, "wave" in sys.modules, wave.WAVE_FORMAT_PCM)
"""
    assert printed(code) == ["1", "True", "False", "1"]
