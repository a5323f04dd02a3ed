import os
import shutil
import subprocess
import sys

from gridward import jit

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


def test_kernels_are_kept_when_neither_the_source_nor_the_home_is_writable(tmp_path):
    shutil.copy(jit.__file__, tmp_path)
    (tmp_path / "one.py").write_text(KERNEL.format("", "one", 1).replace("gridward.jit", "jit"))
    (blocked := tmp_path / "__pycache__").touch()  # permissions would not stop root
    env = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", "from one import one; print(one())"]
    assert subprocess.check_output(command, cwd=tmp_path, env=env) == b"1\n"
    assert list(tmp_path.glob("gridward-kernels-*/*/one.one*.nbc"))
