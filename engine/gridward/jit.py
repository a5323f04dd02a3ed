"""The one way that kernels are compiled, and where their machine code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_stamps: dict[str, str] = {}  # by the name of each module that has kernels


def kernel(function: Function) -> Function:
    ensure_cache_folder()
    compiled = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")(
        function
    )
    if not numba.config.DISABLE_JIT:
        # numba's own stamp covers one file, though a kernel's code includes all that it calls.
        compiled._cache._cache_file._source_stamp = _stamp(function)
    return cast(Function, compiled)


def _stamp(function: Callable[..., object]) -> str:
    """A digest of a kernel's file, its constants, and the stamps of the modules that it imports."""
    own, parts = function.__module__, [*sorted(_FAST_MATH)]
    for name, value in function.__globals__.items():
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if isinstance(value, int | float | complex):
            parts.append(f"{name}={value}")
        elif home != own and home in _stamps:
            parts.append(_stamps[home])
    source = Path(function.__code__.co_filename).read_bytes()
    _stamps[own] = hashlib.sha256(source + " ".join(parts).encode()).hexdigest()
    return _stamps[own]


@cache
def ensure_cache_folder() -> None:
    """Use the temporary folder if numba can write neither beside the source nor in the home."""
    try:
        numba.njit(cache=True)(_stamp)  # looks for a folder, and compiles nothing
    except RuntimeError:
        folder = Path(tempfile.gettempdir(), f"gridward-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        is_private = found.st_uid == os.getuid() and not found.st_mode & 0o077
        # The cache is code, so a folder that another user could fill will not do.
        numba.config.CACHE_DIR = str(folder) if is_private else tempfile.mkdtemp()
