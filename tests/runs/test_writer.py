import fcntl
import os
import threading
import zlib
from contextlib import ExitStack

import pytest

from gridward.errors import GridwardError
from gridward.files import partial_name
from gridward.formats import read_case
from gridward.formats.solution import Solution2Layout, read_solution2
from gridward.phase2.fallbacks import Fallbacks
from gridward.phase2.slots import Slots
from gridward.runs.execute import writer as writing
from gridward.runs.execute.writer import Writer, require_space
from gridward.runs.store.folder import RunFolder
from real_runs import TINY
from waiting import wait_for

CASE = read_case(TINY)
COUNT = len(CASE.contingencies)
LAYOUT = Solution2Layout(CASE)
FALLBACKS = Fallbacks(CASE, CASE.dispatch.within_bounds(CASE.network))


def put(writer, *positions):
    for k in positions:
        writer.put(FALLBACKS.outcome(k), LAYOUT.render(k, FALLBACKS.state(k)))


def abandon(folder, *positions):
    def write_and_fail():
        with Writer(folder, LAYOUT, COUNT) as writer:
            put(writer, *positions)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_and_fail()


def test_the_file_gets_its_name_only_when_whole(tmp_path):
    folder = RunFolder(tmp_path)
    with Writer(folder, LAYOUT, COUNT) as writer:
        assert partial_name(folder.solution2).stat().st_size == LAYOUT.size
        put(writer, *reversed(range(COUNT)), 3)
        assert not folder.solution2.exists()
    assert [k for k, _ in read_solution2(folder.solution2, CASE)] == list(range(COUNT))
    assert not partial_name(folder.solution2).exists()


def test_a_torn_slot_or_line_is_not_recovered_and_the_others_are(tmp_path):
    folder = RunFolder(tmp_path)
    abandon(folder, 0, 1, 2, 3)
    assert not folder.solution2.exists()
    with partial_name(folder.solution2).open("r+b") as file:
        file.seek(LAYOUT.offset(1) + 80)
        file.write(b"\0\0\0")
    os.truncate(folder.outcomes, folder.outcomes.stat().st_size - 10)
    with Writer(folder, LAYOUT, COUNT) as writer:
        assert writer.recovered == {k: FALLBACKS.outcome(k) for k in (0, 2)}


def test_a_stalled_disk_holds_nobody_up_until_the_buffer_is_full(tmp_path, monkeypatch):
    disk_moves, taken, flush = threading.Event(), [], Writer._flush
    monkeypatch.setattr(Writer, "_flush", lambda self: (disk_moves.wait(), flush(self)))
    monkeypatch.setattr(writing, "BUFFER_BYTES", int(4.5 * writing._size(bytes(LAYOUT.offset(1)))))

    def solve():
        for k in range(COUNT):
            put(writer, k)
            taken.append(k)

    with Writer(RunFolder(tmp_path), LAYOUT, COUNT) as writer:
        solver = threading.Thread(target=solve)
        solver.start()
        wait_for(lambda: len(taken) >= 5)
        solver.join(0.2)
        held = len(taken)
        disk_moves.set()
        solver.join()
    assert (held, len(taken)) == (5, COUNT)


def test_a_file_larger_than_the_free_disk_is_refused(tmp_path):
    with pytest.raises(GridwardError, match=r"not enough disk space.*--no-solution2"):
        require_space(RunFolder(tmp_path / "not" / "yet"), 2**62)


def test_a_worker_writes_its_slot_only_while_the_gate_is_open(tmp_path):
    slots = Slots(tmp_path / "file", tmp_path / "gate")
    slots.file.write_bytes(b"......")
    with slots.opened():
        assert slots.write(2, b"ab") == (zlib.crc32(b"ab"), 2)
    assert slots.write(2, b"xy") is None
    assert slots.file.read_bytes() == b"..ab.."


def test_a_worker_that_reached_the_gate_as_it_closed_writes_nothing(tmp_path, monkeypatch):
    slots, lock = Slots(tmp_path / "file", tmp_path / "gate"), fcntl.flock
    slots.file.write_bytes(b"..")
    with ExitStack() as manager:
        manager.enter_context(slots.opened())

        def too_late(file, kind):
            if kind == fcntl.LOCK_SH:
                manager.close()
            lock(file, kind)

        monkeypatch.setattr(fcntl, "flock", too_late)
        assert slots.write(0, b"xy") is None
    assert slots.file.read_bytes() == b".."
