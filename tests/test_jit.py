import os
import subprocess
import sys

KERNEL = "from gridward.jit import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
REPORT = """
from apart import apart
from outer import outer
print(outer(), apart(), len(outer.stats.cache_hits), len(apart.stats.cache_hits))
"""


def test_an_edit_recompiles_the_kernels_that_can_call_it_and_no_others(tmp_path):
    def write(name, result, imports=""):
        (tmp_path / f"{name}.py").write_text(KERNEL.format(imports, name, result))

    def run():
        command = [sys.executable, "-B", "-c", REPORT]
        env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    write("inner", 1)
    write("middle", "inner()", "from inner import inner")
    write("outer", "middle.middle()", "import middle")
    write("apart", 7)
    assert run() == ["1", "7", "0", "0"]
    write("inner", 2)
    assert run() == ["2", "7", "0", "1"]
