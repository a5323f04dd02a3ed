"""Files that are whole or absent."""

import errno
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO


def partial_name(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A name to write under. That file takes the place of `path` only if all goes well."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    draft = partial_name(path)
    try:
        draft.unlink(missing_ok=True)  # one left by a crash would keep its permissions
        yield draft
        draft.replace(path)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = str(path)  # the name that the user knows
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing(path: Path, *, durable: bool = True, private: bool = False) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole.

    A `durable` one outlasts a power cut. Only its owner can read a `private` one.
    """
    opener = partial(os.open, mode=0o600 if private else 0o666)
    with drafting(path) as draft, open(draft, "xb", opener=opener) as file:
        yield file
        if durable:
            file.flush()
            os.fsync(file.fileno())


def write_whole(path: Path, content: bytes, *, durable: bool = True) -> None:
    """Replace a file that the user asked for, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, durable=durable) as file:
        file.write(content)


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
