"""Write the secured case as files, from which `assess` gives the same answer as the run."""

import io
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gridward import formats
from gridward.errors import GridwardError
from gridward.files import write_whole
from gridward.formats import NetworkFile, export
from gridward.network import Case
from gridward.powerflow.controls.angles import swing_angles
from gridward.powerflow.controls.flow import ControlledBase
from gridward.runs.settings import COMPANIONS
from gridward.runs.store import Assessed, RunFolder, discard


class Written(NamedTuple):
    """Each path names a secured file that was written, or is None."""

    secured: Path | None
    """The secured file is the user's PSS/E or MATPOWER file with the new dispatch.

    For any other format it is a RAW file of the secured case.
    """
    native: Path | None
    """The native file is in the user's own format, where that is neither PSS/E nor MATPOWER."""


def keep_companions(folder: RunFolder, original: NetworkFile, files: Mapping[str, bytes]) -> None:
    """Copy a case's other files to where its secured file will find them."""
    for role, data in files.items():
        write_whole(_secured_path_maker(folder, original)(f".{role}"), data)


def write_secured(
    folder: RunFolder, original: NetworkFile, as_read: Case, assessed: Assessed,
    warn: Callable[[str], None], *, is_stale: bool,
) -> Written:  # fmt: skip
    """Write the secured case in the user's own format and, where that is needed, as a RAW file.

    `is_stale` means that the original file could not take the changes that were made to the case.
    """
    own = _secured_path_maker(folder, original)(original.suffix)
    raw = folder.secured(".raw") if original.is_converted or is_stale else None
    for file in filter(None, (own, raw)):
        discard(file)
    if not assessed.base.found:
        return Written(None, None)
    base, written = ControlledBase(assessed.case.network, assessed.base.state), None
    try:
        if original.suffix != ".uct" and not is_stale:
            _write_in_own_format(
                folder, own, _with_secured_set_points(original, as_read, assessed, base)
            )
            written = own
    except GridwardError as error:
        warn(f"{own.name} is not written: {error}")
    if raw is None:
        return Written(written, None)
    _write_as_raw(folder, original.name, assessed, base)
    return Written(raw, written)


def _secured_path_maker(folder: RunFolder, original: NetworkFile) -> Callable[[str], Path]:
    """Return the function that turns a suffix into a path beside the rewritten network file."""
    return folder.native if original.is_converted else folder.secured


def _with_secured_set_points(
    original: NetworkFile, as_read: Case, assessed: Assessed, base: ControlledBase
) -> bytes:
    """Return the content of the original network file, with the secured set points written in."""
    if (set_points := assessed.base.set_points) is None:
        return original.data
    after, theta = set_points.applied_to(as_read), as_read.dispatch.theta.copy()
    for bus, first, angle in swing_angles(base.network, base.base, base.parts.island, base.running):
        theta[bus] = theta[first] + angle
    after = replace(after, dispatch=replace(after.dispatch, theta=theta))
    return formats.rewrite(*original, as_read, after)


def _write_in_own_format(folder: RunFolder, file: Path, data: bytes) -> None:
    """Write the secured file in the user's own format.

    A CGMES model is a zip file, so its companions go inside it. Its SSH profile is also written
    beside it.
    """
    if file.suffix == ".zip":
        write_whole(folder.native("_SSH.xml"), formats.ssh_profile(data))
        with zipfile.ZipFile(buffer := io.BytesIO(data), "a", zipfile.ZIP_DEFLATED) as archive:
            for companion in filter(
                Path.is_file, (folder.native(f".{role}") for role in COMPANIONS)
            ):
                archive.writestr(companion.name, companion.read_bytes())
        data = buffer.getvalue()
    write_whole(file, data)


def _write_as_raw(folder: RunFolder, title: str, assessed: Assessed, base: ControlledBase) -> None:
    """Write the secured case as a new RAW file, with its companion files."""
    case = assessed.case
    texts = {
        ".raw": export.raw_text(case, assessed.base.state, base.dead, title),
        ".con": export.con_text(case),
        ".inl": export.inl_text(case.network),
        ".rop": export.rop_text(case.network),
    }
    for suffix, text in texts.items():
        if text is not None:
            write_whole(folder.secured(suffix), text.encode())
    for suffix in (".sub", ".mon"):
        if folder.native(suffix).is_file():
            write_whole(folder.secured(suffix), folder.native(suffix).read_bytes())
