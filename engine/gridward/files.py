"""Files that are whole or absent."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO


def partial_name(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A name to write under. That file takes the place of `path` only if all goes well."""
    draft = partial_name(path)
    draft.unlink(missing_ok=True)  # one left by a crash would keep its permissions
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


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
