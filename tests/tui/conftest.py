import gc
import json
import shutil
import time
from pathlib import Path

import pytest

import studies
from gridward.runs.store.history import remember
from screen_driver import edit_record


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """An empty working folder, with no earlier runs and no profiles."""
    (folder := tmp_path / "work").mkdir()
    monkeypatch.chdir(folder)
    for name in ("XDG_STATE_HOME", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(name, str(tmp_path / name.lower()))
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr(time, "localtime", time.gmtime)
    return folder


@pytest.fixture(autouse=True, scope="module")
def _short_collections():
    """Screens make much garbage; collecting it need not walk all that other tests imported."""
    gc.freeze()
    yield
    gc.unfreeze()


def _frozen(home, name):
    run = shutil.copytree(Path(__file__).parent / "frozen" / name, home / name)
    remember(run)
    return run


@pytest.fixture
def paper(home):
    """A finished run with ADMM iterations, in which two contingencies carry a penalty."""
    return _frozen(home, "paper")


@pytest.fixture
def assessed(home):
    """An assessment in which one outage overloads a line, and two lower some voltages too far."""
    return _frozen(home, "assessed")


@pytest.fixture(scope="session")
def _remedies_found():
    run = studies.assessed("ridge", remedies="all").path
    plan = json.loads((run / "run.json").read_text())["plan"]
    plan["inputs"]["case"] = "ridge"  # The commands on the screen then hold no path.
    edit_record(run, plan=plan)
    return run


@pytest.fixture
def remedied(home, _remedies_found):
    """The same assessment, with a remedy for each insecure outage."""
    return shutil.copytree(_remedies_found, home / "remedied")


@pytest.fixture
def secured(home):
    """The same case, made secure."""
    return _frozen(home, "secured")


@pytest.fixture
def default(home):
    """A finished run with no penalty."""
    return _frozen(home, "default")
