"""CGMES, UCTE and XIIDM files, which pypowsybl reads."""

import io
import logging
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

from gridward.formats.converted.writer import Converted
from gridward.formats.limits import MAX_FILE_BYTES
from gridward.formats.problems import InputError

_DAMAGED = (zipfile.BadZipFile, zlib.error, RuntimeError, ValueError, EOFError, OSError)


def convert_files(kind: str, files: Mapping[Path, bytes]) -> Converted:
    """`files` are the one file of a network, or the profiles of a CGMES model."""
    first = next(iter(files))
    logging.getLogger("powsybl").addFilter(_concerns_reading)
    try:
        import pypowsybl
    except ImportError as error:
        message = f"reading {kind.upper()} needs pypowsybl: pip install 'gridward[powsybl]'"
        raise InputError.at(first, None, message) from error
    from gridward.formats.converted.iidm import convert_iidm

    packed, parts, warnings = io.BytesIO(), _unpacked(files), []
    if kind == "cgmes" and not any(_states_injections(data) for data in parts.values()):
        warnings.append("no file is an SSH profile: loads and set points may be missing")
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name if kind == "cgmes" else f"network{_suffix(kind, name)}", data)
    try:
        network = pypowsybl.network.load_from_binary_buffer(packed)
        return convert_iidm(network, first.name, warnings)
    except pypowsybl.PyPowsyblError as error:
        cause = " ".join(str(error).split())[:300]
        advice = ". Are all its profiles here, with the boundary set?" * (kind == "cgmes")
        message = f"cannot be read as {kind.upper()}: {cause}{advice}"
        raise InputError.at(first, None, message) from error
    except (KeyError, AttributeError) as error:
        message = f"pypowsybl {pypowsybl.__version__} gives tables of another layout: {error!r}"
        raise InputError.at(first, None, message) from error


def _concerns_reading(record: logging.LogRecord) -> bool:
    return "'opf' extra" not in str(record.msg)


def _states_injections(profile: bytes) -> bool:
    return b"SteadyStateHypothesis" in profile[:20_000].replace(b"\0", b"")


def _suffix(kind: str, name: str) -> str:
    suffix = Path(name).suffix.lower()
    return ".uct" if kind == "ucte" else suffix if suffix in (".jiidm", ".biidm") else ".xiidm"


def _unpacked(files: Mapping[Path, bytes]) -> dict[str, bytes]:
    """CGMES profiles often come in a zip file each."""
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
