"""The writer is a thread that puts outcomes in the journal and states in solution2.txt."""

import os
import shutil
import threading
import time
import zlib
from collections import deque
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from types import TracebackType
from typing import IO, Any

from gridward.errors import GridwardError
from gridward.files import partial_name, replacing
from gridward.formats.solution import Solution2Layout
from gridward.phase2.outcome import Outcome
from gridward.phase2.slots import Slots, Written
from gridward.runs.store import RunFolder
from gridward.runs.store.json_files import Tail, json_line, open_lines
from gridward.runs.store.results import read_outcomes

BUFFER_BYTES = 256 * 2**20
_SYNC_BYTES = 64 * 2**20  # syncing as we go keeps the last sync short and the measured rate true
_ASSUMED_RATE = 200e6  # bytes per second, until some have been written
_READ_BACK_BYTES = 64 * 2**20  # this much is read in under a second; `resume` checks larger files
_LINE_BYTES = 1000  # the assumed size of each line of the journal


def require_space(folder: RunFolder, size: int) -> None:
    """Refuse a solution2.txt that would not fit, counting the one that it replaces as free."""
    nearest = next(path for path in (folder.path, *folder.path.parents) if path.exists())
    earlier = (folder.solution2, partial_name(folder.solution2))
    free = shutil.disk_usage(nearest).free + sum(f.stat().st_size for f in earlier if f.exists())
    if size > free:
        raise GridwardError(
            f"not enough disk space in {folder.path}: solution2.txt needs {size / 1e6:,.1f} MB "
            f"and {free / 1e6:,.1f} MB are free. Make room, or use --no-solution2"
        )


def intact_entries(
    folder: RunFolder, base_id: str, layout: Solution2Layout | None, slots: IO[bytes] | None
) -> dict[int, dict[str, Any]]:
    """Return the journal's intact entries for this base case, by contingency position.

    For each contingency, that is the last line whose checksum matches its slot in solution2.txt.
    """
    return {
        outcome.position: entry
        for outcome, entry in read_outcomes(Tail(folder.outcomes), base_id)
        if not (layout and slots)
        or _slot_checksum(layout, slots, outcome.position) == entry.get("crc32")
    }


def _slot_checksum(layout: Solution2Layout, slots: IO[bytes], position: int) -> int:
    """Return the CRC-32 of one contingency's slot in solution2.txt."""
    start, end = (layout.offset(position + i) for i in (0, 1))
    slots.seek(start)
    return zlib.crc32(slots.read(end - start))


class Writer:
    """A writer stores the outcomes and states of a sweep from a background thread.

    `put` returns at once unless the disk has fallen `BUFFER_BYTES` behind.

    Each line of the journal carries the checksum of its slot in solution2.txt. So a writer that
    takes over after a crash keeps exactly the outcomes whose states are intact, in `recovered`.
    """

    def __init__(
        self,
        folder: RunFolder,
        layout: Solution2Layout | None,
        count: int,
        *,
        base_id: str = "",
        workers_are_here: bool = False,
    ) -> None:
        self.layout, self._base_id = layout, base_id
        self._folder, self._partial = folder, partial_name(folder.solution2)
        self.slots = Slots(self._partial, folder.gate) if layout and workers_are_here else None
        self._entry_bytes = _LINE_BYTES + (layout.size / max(count, 1) if layout else 0)
        self._queue: deque[tuple[Outcome, bytes | Written | None]] = deque()
        self._waiting_bytes, self._closing = 0, False
        self._written_bytes, self._busy_seconds = 0, 0.0
        self._changed = threading.Condition()
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._write_until_closed, name="writer", daemon=True)

        with ExitStack() as files:
            self._file = files.enter_context(self._open_slots(layout)) if layout else None
            whole = intact_entries(folder, base_id, layout, self._file)
            entries = {
                k: e | {"base": base_id} for k, e in whole.items() if e["flag"] != "unsolved"
            }
            with replacing(folder.outcomes) as file:
                file.writelines(map(json_line, entries.values()))
            self._journal = files.enter_context(open_lines(folder.outcomes))
            self._files = files.pop_all()
        self._checksums = {position: entry.get("crc32") for position, entry in entries.items()}
        self._known = set(entries)
        self.recovered = {position: Outcome.from_json(e) for position, e in entries.items()}

    def __enter__(self) -> "Writer":
        self._thread.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        """Write what is queued. Unless there was an error, give solution2.txt its final name."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()
        with suppress(OSError):  # the thread has met the same error
            self._files.close()
        if kind is None:
            self._raise_failure()
            self._verify_files()
            if self.layout:
                self._partial.replace(self._folder.solution2)

    def put(self, outcome: Outcome, text: bytes | Written | None) -> None:
        """Queue an outcome and its state's text for writing. Wait only if the buffer is full."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting_bytes < BUFFER_BYTES or self._failure)
            self._raise_failure()
            self._queue.append((outcome, text))
            self._waiting_bytes += _size(text)
            self._changed.notify_all()

    def seconds_to_write(self, entries: int) -> float:
        """Estimate the seconds needed to write what is queued, and this many more entries."""
        seconds = self._busy_seconds + _SYNC_BYTES / _ASSUMED_RATE
        rate = (self._written_bytes + _SYNC_BYTES) / seconds
        return (self._waiting_bytes + entries * self._entry_bytes) / rate

    def _raise_failure(self) -> None:
        """Raise the error that ended the writing thread, if there was one."""
        if self._failure:
            raise self._failure

    def _verify_files(self) -> None:
        """Read the files back if they are small, and raise if something else has changed them."""
        size = self.layout.size if self.layout else 0
        if size + len(self._known) * _LINE_BYTES > _READ_BACK_BYTES:
            return
        with self._partial.open("rb") if self.layout else nullcontext() as slots:
            whole = intact_entries(self._folder, self._base_id, self.layout, slots)
            has_size = slots is None or slots.seek(0, os.SEEK_END) == size
        if not has_size or whole.keys() != self._known:
            names = f"{self._folder.outcomes.name} or {self._partial.name}"
            raise GridwardError(f"{names} was damaged while the sweep was writing it")

    def _open_slots(self, layout: Solution2Layout) -> IO[bytes]:
        """Open the partial solution2.txt at its full size, keeping any slots already written."""
        require_space(self._folder, layout.size)
        if self._folder.solution2.exists():
            self._folder.solution2.replace(self._partial)
        _allocate(self._partial, layout.size)
        return self._partial.open("r+b")

    def _write_until_closed(self) -> None:
        """Write queued batches until the writer closes. Keep any error for the other thread."""
        try:
            synced_at = 0
            while batch := self._next_batch():
                started = time.monotonic()
                size = sum(self._write_entry(outcome, text) for outcome, text in batch)
                self._flush()
                if self._written_bytes + size - synced_at >= _SYNC_BYTES:
                    self._sync()
                    synced_at = self._written_bytes + size
                batch.clear()
                with self._changed:
                    self._busy_seconds += time.monotonic() - started
                    self._written_bytes += size
                    self._waiting_bytes -= size
                    self._changed.notify_all()
            self._sync()
        except BaseException as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _next_batch(self) -> list[tuple[Outcome, bytes | Written | None]]:
        """Wait for queued entries and take a batch. An empty batch means the writer is closing."""
        batch, size = [], 0
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closing)
            while self._queue and size < _SYNC_BYTES:
                batch.append(self._queue.popleft())
                size += _size(batch[-1][1])
        return batch

    def _write_entry(self, outcome: Outcome, text: bytes | Written | None) -> int:
        """Write one state to its slot and its outcome to the journal. Return the bytes counted."""
        if isinstance(text, Written):
            self._checksums[outcome.position] = text.crc32
        elif text is not None and self._file and self.layout:
            self._file.seek(self.layout.offset(outcome.position))
            self._file.write(text)
            self._checksums[outcome.position] = zlib.crc32(text)
        self._known.add(outcome.position)
        checksum = self._checksums.get(outcome.position)
        self._journal.write(
            json_line(outcome.to_json() | {"crc32": checksum, "base": self._base_id})
        )
        return _size(text)

    def _flush(self) -> None:
        """Flush solution2.txt and the journal to the operating system."""
        for file in filter(None, (self._file, self._journal)):
            file.flush()

    def _sync(self) -> None:
        """Force solution2.txt and the journal onto the disk."""
        for file in filter(None, (self._file, self._journal)):
            os.fsync(file.fileno())


def _size(text: bytes | Written | None) -> int:
    """Return the bytes that one entry counts for: its state's text and a line of the journal."""
    return _LINE_BYTES + (text.size if isinstance(text, Written) else len(text or b""))


def _allocate(path: Path, size: int) -> None:
    """Reserve a file's space now, so that the disk cannot fill up when it is half written."""
    with path.open("ab") as file:
        file.truncate(size)
        if size and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
