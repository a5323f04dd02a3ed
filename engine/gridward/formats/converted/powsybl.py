"""This module reads and writes CGMES, UCTE and XIIDM files through pypowsybl."""

import io
import logging
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridward.errors import GridwardError
from gridward.formats.converted.changes import Changes
from gridward.formats.equipment import Grid
from gridward.formats.limits import MAX_FILE_BYTES
from gridward.formats.problems import InputError
from gridward.formats.source import Source

_DAMAGED = (zipfile.BadZipFile, zlib.error, RuntimeError, ValueError, EOFError, OSError)
_EXPORT_FORMATS = {".xiidm": "XIIDM", ".jiidm": "JIIDM", ".biidm": "BIIDM"}
_SCHEMA_VERSION = re.compile(
    rb'/schema/iidm/(?:equipment/)?(\d+)_(\d+)|"version"\s*:\s*"(\d+)\.(\d+)"'
)


def packed(kind: str, files: Mapping[Path, bytes]) -> tuple[bytes, str]:
    """Return a network as one file, with its suffix. A CGMES model is a zip of its profiles."""
    parts = _unpacked(files)
    if kind == "cgmes":
        return _zipped(parts), ".zip"
    [(name, data)] = parts.items()
    suffix = Path(name).suffix.lower()
    return data, ".uct" if kind == "ucte" else suffix if suffix in _EXPORT_FORMATS else ".xiidm"


def read_powsybl(source: Source, kind: str, data: bytes, suffix: str) -> Grid:
    """Read the grid of a CGMES, UCTE or XIIDM file, given the data and suffix from `packed`."""
    if kind == "cgmes" and not any(map(_is_ssh_profile, _zip_members(data).values())):
        source.warn(None, "no file is an SSH profile: loads and set points may be missing")
    with _loaded_network(source.name, kind, data, suffix) as network:
        from gridward.formats.converted.iidm import read_iidm

        return read_iidm(source, network, data if suffix == ".xiidm" else None)


def rewrite_powsybl(
    data: bytes, name: str, changes: Changes, *, of_equipment: bool = False
) -> bytes:
    """Return a network file with the changed set points, or the changed equipment, written in.

    An XIIDM file keeps its own schema version, and a CGMES model gets a new SSH profile.
    """
    suffix = Path(name).suffix
    if suffix == ".uct":
        raise GridwardError("a UCTE file cannot be written back")
    with _loaded_network(name, "cgmes" if suffix == ".zip" else "xiidm", data, suffix) as network:
        from gridward.formats.converted.iidm.changing import update_equipment
        from gridward.formats.converted.iidm.writing import update_iidm

        if of_equipment:
            update_equipment(network, changes, may_add=suffix != ".zip")
        else:
            update_iidm(network, changes)
        if suffix == ".zip":
            return _with_new_ssh(network, _zip_members(data))
        options = {}
        if found := _SCHEMA_VERSION.search(data[:4096]):
            options["iidm.export.xml.version"] = b".".join(filter(None, found.groups())).decode()
        written = network.save_to_binary_buffer(_EXPORT_FORMATS[suffix], options)
        [text] = _zip_members(written.getvalue()).values()
        return text


def ssh_profile(model: bytes) -> bytes:
    """Return the SSH profile of a model that `rewrite_powsybl` gave."""
    return next(filter(_is_ssh_profile, _zip_members(model).values()))


def _with_new_ssh(network: Any, profiles: dict[str, bytes]) -> bytes:
    """Return a zipped CGMES model whose SSH profile is exported anew from the network.

    The SV profile is left out, since its voltages and its tap steps are the old dispatch's.
    """
    written = network.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.profiles": "SSH"})
    [ssh] = _zip_members(written.getvalue()).values()
    names = [name for name, data in profiles.items() if _is_ssh_profile(data)]
    if len(names) > 1:
        raise GridwardError(
            "a model that is assembled from several SSH profiles cannot be written back"
        )
    kept = {
        name: data for name, data in profiles.items() if not _has_profile(data, b"StateVariables")
    }
    return _zipped(kept | {names[0] if names else "network_SSH.xml": ssh})


@contextmanager
def _loaded_network(name: str, kind: str, data: bytes, suffix: str) -> Iterator[Any]:
    """Load a network, and turn PowSyBl's errors while it is in use into Gridward's."""
    logging.getLogger("powsybl").addFilter(_concerns_reading)
    try:
        import pypowsybl
    except ImportError as error:
        message = f"reading {kind.upper()} needs pypowsybl: pip install 'gridward[powsybl]'"
        raise InputError.at(name, None, message) from error
    archive = data if suffix == ".zip" else _zipped({f"network{suffix}": data}, zipfile.ZIP_STORED)
    network = None
    try:
        yield (network := pypowsybl.network.load_from_binary_buffer(io.BytesIO(archive)))
    except pypowsybl.PyPowsyblError as error:
        cause = " ".join(str(error).split())[:300]
        if network is not None:
            raise InputError.at(name, None, f"PowSyBl fails on it: {cause}") from error
        advice = ". Are all its profiles here, with the boundary set?" * (kind == "cgmes")
        raise InputError.at(
            name, None, f"cannot be read as {kind.upper()}: {cause}{advice}"
        ) from error
    except (KeyError, AttributeError) as error:
        message = f"pypowsybl {pypowsybl.__version__} gives tables of another layout: {error!r}"
        raise InputError.at(name, None, message) from error


def _concerns_reading(record: logging.LogRecord) -> bool:
    """Say whether to keep a PowSyBl log record: all but the notice about the 'opf' extra stay."""
    return "'opf' extra" not in str(record.msg)


def _is_ssh_profile(profile: bytes) -> bool:
    """Say whether a CGMES file is a steady state hypothesis, which states the injections."""
    return _has_profile(profile, b"SteadyStateHypothesis")


def _has_profile(data: bytes, name: bytes) -> bool:
    """Say whether the header of a CGMES file declares the profile of this name."""
    return bool(re.search(rb"Model\.profile>[^<]*" + name, data[:20_000].replace(b"\0", b"")))


def _zipped(parts: Mapping[str, bytes], method: int = zipfile.ZIP_DEFLATED) -> bytes:
    """Pack files into a zip archive in memory.

    The members carry no date, so that the same parts always give the same bytes.
    """
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in parts.items():
            archive.writestr(zipfile.ZipInfo(name), data, method, compresslevel=1)
    return buffer.getvalue()


def _zip_members(archive: bytes) -> dict[str, bytes]:
    """Return the content of each member of a zip archive, by name."""
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def _unpacked(files: Mapping[Path, bytes]) -> dict[str, bytes]:
    """Return the files by name, with each zip file replaced by the XML files within it.

    CGMES profiles often come in a zip file each.
    """
    found, room = {}, MAX_FILE_BYTES * 4
    for path, data in files.items():
        if not data.strip():
            raise InputError.at(path, None, "is empty")
        if path.suffix.lower() != ".zip":
            found[path.name] = data
            continue
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                for member in archive.infolist():
                    room -= member.file_size
                    if room < 0 or member.file_size > MAX_FILE_BYTES:
                        limit = f"{MAX_FILE_BYTES // 2**20} MiB a file, or four times that in all"
                        raise InputError.at(path, None, f"unpacks to more than {limit}")
                    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                        raise InputError.at(path, None, "is not packed with deflate: unpack it")
                    if member.filename.lower().endswith(".xml"):
                        with archive.open(member) as file:
                            found[Path(member.filename).name] = file.read(member.file_size + 1)
        except _DAMAGED as error:
            raise InputError.at(path, None, f"cannot be read: {error}") from error
    return found
