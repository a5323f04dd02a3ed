"""Read and write JSON files, and files of JSON lines that grow while they are read."""

import json
import math
import os
import zlib
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import IO, Any

from gridward.errors import GridwardError
from gridward.files import replacing

_CHECK = b',"check":'


def plain(value: Any) -> Any:
    """Convert a value to strict JSON's types. A number that is not finite becomes None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if is_dataclass(value) and not isinstance(value, type):
        return plain(asdict(value))
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def to_json(value: object) -> str:
    return json.dumps(plain(value), indent=2) + "\n"


def write_json(path: Path, value: object, *, durable: bool = True) -> None:
    with replacing(path, durable=durable) as file:
        file.write(to_json(value).encode())


def read_json(path: Path) -> Any:
    """Return the value in a JSON file, or None if there is no such file."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError) as error:
        raise GridwardError(f"{path}: cannot be read: {error}") from error


def open_lines(path: Path) -> IO[bytes]:
    """Open a file of JSON lines for appending, and end any line that a crash left unfinished."""
    file = path.open("a+b")
    if file.tell():
        file.seek(-1, os.SEEK_END)
        if file.read(1) != b"\n":
            file.write(b"\n")
    return file


def json_line(entry: dict[str, Any]) -> bytes:
    """Encode an entry as one line of JSON, whose last key is a checksum of the text before it."""
    text = json.dumps(entry, separators=(",", ":")).encode()[:-1]
    return b"%b%b%d}\n" % (text, _CHECK, zlib.crc32(text))


def _parse_line(line: bytes) -> dict[str, Any] | None:
    """Parse a line of JSON. Return None if it is damaged, or cut short by a crash or full disk."""
    text, has_check, check = line.rpartition(_CHECK)
    try:
        if has_check and int(check[:-2]) != zlib.crc32(text):
            return None
        entry = json.loads(text + b"}" if has_check else line)  # the first release wrote no check
    except ValueError:
        return None
    return entry if isinstance(entry, dict) else None


class Tail:
    """A tail reads the entries that were added to a file of JSON lines since its last reading."""

    def __init__(self, path: Path) -> None:
        self._path, self._offset = path, 0
        self._inode: int | None = None

    def was_replaced(self) -> bool:
        """Say whether the file that was being read has since been replaced or deleted."""
        try:
            return self._inode not in (None, self._path.stat().st_ino)
        except FileNotFoundError:
            return self._inode is not None

    def read(self) -> list[dict[str, Any]]:
        """Return the intact entries added since the last call, or none if the file was replaced."""
        entries: list[dict[str, Any]] = []
        try:
            file = self._path.open("rb")
        except FileNotFoundError:
            return entries
        with file:
            inode = os.fstat(file.fileno()).st_ino
            if self._inode not in (None, inode):
                return entries
            self._inode = inode
            file.seek(self._offset)
            while (line := file.readline()).endswith(b"\n"):
                self._offset += len(line)
                if (entry := _parse_line(line)) is not None:
                    entries.append(entry)
        return entries
