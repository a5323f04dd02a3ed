"""These functions write files atomically, so that a reader never finds a half-written file."""

import errno
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO


def partial_name(path: Path) -> Path:
    """Return the temporary path under which a file is written until it is complete."""
    return path.with_name(f"{path.name}.partial")


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if the block raises no error."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    draft = partial_name(path)
    try:
        draft.unlink(missing_ok=True)  # A draft left by a crash would keep its permissions.
        yield draft
        draft.replace(path)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = str(path)  # The user knows the file by its final name.
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing(path: Path, *, durable: bool = True, private: bool = False) -> Iterator[IO[bytes]]:
    """Yield an open binary file that replaces `path` only once it is completely written.

    A `durable` file is flushed to the disk, so that it outlasts a power cut. A `private` file can
    be read only by its owner.
    """
    opener = partial(os.open, mode=0o600 if private else 0o666)
    with drafting(path) as draft, open(draft, "xb", opener=opener) as file:
        yield file
        if durable:
            file.flush()
            os.fsync(file.fileno())


def write_whole(path: Path, content: bytes, *, durable: bool = True) -> None:
    """Write a file that the user asked for atomically, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, durable=durable) as file:
        file.write(content)


def digest(path: Path) -> str:
    """Return the SHA-256 digest of a file's content, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
