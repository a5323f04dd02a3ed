"""Work for the pool's tests, in a module that workers can import, and ways to run it."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

import gridward
from gridward.cluster import open_pool, resolve_profile

MODULES = {"node": "gridward.cluster.node", "runner": "gridward.cluster.pool.runner"}


@contextmanager
def opened(cluster, folder, *, workers=None, messages=None, statuses=None, **options):
    with open_pool(
        resolve_profile(cluster),
        workers=workers,
        log_folder=folder / "logs",
        on_message=([] if messages is None else messages).append,
        on_status=([] if statuses is None else statuses).append,
        **{"should_stop": lambda: False} | options,
    ) as pool:
        yield pool


def stream(pool, work, items, **options):
    defaults = {"activity": "testing", "should_stop": lambda: False, "item_timeout": 60}
    return pool.map(work, items, **defaults | options)


def results(pool, work, items, **options):
    pairs = sorted(stream(pool, work, items, **options), key=lambda pair: pair[0])
    assert [position for position, _ in pairs] == list(range(len(items)))
    return [result for _, result in pairs]


def our_processes(module=""):
    """The processes that the current test has caused, over SSH and Slurm too."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            ours = process.environ().get("GRIDWARD_TEST") == os.environ["GRIDWARD_TEST"]
            if ours and (not module or MODULES[module] in process.cmdline()):
                found.append(process)
    return found


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


STUCK_MANAGER = """
import ctypes, os, sys
from pathlib import Path
from gridward.cluster import open_pool, resolve_profile

def stick(workspace, file):
    Path(file).touch()
    ctypes.PyDLL(None).sleep(600)

with open_pool(resolve_profile(sys.argv[1]), workers=1, log_folder=Path("logs"),
               should_stop=lambda: False, on_message=print, on_status=len) as pool:
    list(pool.map(stick, [os.path.abspath("stuck")], activity="", should_stop=lambda: False,
                  item_timeout=600))
"""


@contextmanager
def manager_killed_after(cluster, folder):
    """A manager whose one item holds the GIL for ever. It gets SIGKILL when the block ends."""
    manager = subprocess.Popen([sys.executable, "-c", STUCK_MANAGER, cluster], cwd=folder)
    try:
        yield folder / "stuck"
    finally:
        manager.kill()
        manager.wait()


def square(_workspace, number):
    return number * number


def pid_after(_workspace, seconds):
    time.sleep(seconds)
    return os.getpid()


def shared_sum(workspace, number):
    time.sleep(0.005)
    return len(workspace.shared["large"]) + workspace.shared["small"] + number


def count_visits(workspace, key):
    workspace.cache[key] = workspace.cache.get(key, 0) + 1
    return workspace.cache[key]


def wait_for_stop(workspace, file):
    Path(file).touch()
    while not workspace.should_stop():
        time.sleep(0.01)
    return "stopped"


def misbehave(_workspace, how):
    match how:
        case "raise":
            raise ValueError("no good")
        case "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        case "exit":
            sys.exit(3)
        case "hang":
            ctypes.PyDLL(None).sleep(600)  # With the GIL held.
        case "unpicklable":
            return (number for number in range(3))
    return how


class Traced:
    """Notes each process in which it is unpickled."""

    def __init__(self, file, size):
        self.state = file, bytes(size)

    def __setstate__(self, state):
        with state["state"][0].open("a") as file:
            print(os.getpid(), file=file)


def python_with(script, options, path=""):
    """Another host's Python, as a script that runs ours."""
    script.write_text(f'#!/bin/sh\nPYTHONPATH="{path}" exec "{sys.executable}" {options} "$@"\n')
    script.chmod(0o755)
    return script


def python_with_old_gridward(folder):
    record = folder / "old" / "gridward-0.0.1.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: gridward\nVersion: 0.0.1\n")
    return python_with(folder / "old-python", "", path=record.parent)


def python_with_another_checkout(folder):
    """The same version of Gridward, with one line more."""
    engine = folder / "checkout" / "gridward"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(gridward.__file__).parent, engine, ignore=ignored)
    with (engine / "rules.py").open("a") as file:
        print("EDITED = True", file=file)
    return python_with(folder / "other-python", "", path=engine.parent)


def assert_no_key_shows(processes, folder):
    texts = [file.read_text(errors="replace") for file in (folder / "logs").iterdir()]
    for process in processes:
        with suppress(psutil.Error):
            texts.append(" ".join(process.cmdline()))
    assert len(texts) > 2
    assert not any("BEGIN" in text or "PRIVATE" in text for text in texts)
