"""Every numba kernel is compiled here, with the same options and the same cache on disk."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
_stamps: dict[str, str] = {}  # Each module that has kernels has a digest here, by its name.


def kernel(function: Function) -> Function:
    """Compile a function with numba on its first call, and cache the machine code on disk."""
    ensure_cache_folder()
    compiled = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        # numba's own stamp covers one file, though a kernel's code includes all that it calls.
        compiled._cache._cache_file._source_stamp = _source_digest(function)
    return cast(Function, compiled)


def inner_kernel(function: Function) -> Function:
    """Compile a function that only kernels call, which is much quicker without a Python wrapper."""
    _source_digest(function)
    return cast(
        Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    )


@contextmanager
def on_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once if numba has to compile a kernel inside this block, which is slow."""

    class Listener(event.Listener):  # type: ignore[misc]
        has_told = False

        def on_start(self, _: object) -> None:
            if not self.has_told:
                self.has_told = True
                tell()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _source_digest(function: Callable[..., object]) -> str:
    """Return and record the digest that tells whether a kernel's cached code is still valid.

    The digest covers the kernel's file, the numeric constants of its module, and the digests of the
    kernel modules that it imports.
    """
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
    """Give numba a temporary cache folder if it can write neither beside the source nor at home."""
    try:
        numba.njit(cache=True)(_source_digest)  # looks for a folder, and compiles nothing
    except RuntimeError:
        folder = Path(tempfile.gettempdir(), f"gridward-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        is_private = found.st_uid == os.getuid() and not found.st_mode & 0o077
        # The cache is code, so a folder that another user could fill will not do.
        numba.config.CACHE_DIR = str(folder) if is_private else tempfile.mkdtemp()
