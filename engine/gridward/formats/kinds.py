"""This module recognises the kind of a file from its name or its first bytes."""

import re
import zipfile
from pathlib import Path

from gridward.formats.problems import InputError

USUAL = {".raw": "raw", ".m": "matpower"}
OTHER = {".rawx": "raw", ".mat": "matpower", ".uct": "ucte", ".ucte": "ucte", ".xml": "cgmes"}
OTHER |= dict.fromkeys((".xiidm", ".iidm", ".jiidm", ".biidm"), "xiidm")
"""A folder is searched for these kinds of network only if it has none of the usual kinds."""
CONVERTED = ("cgmes", "ucte", "xiidm", "pandapower")
COMPANIONS = ("rop", "inl", "con", "sub", "mon")

_RAW = "PSS/E RAW, version 33 or later"
_FOREIGN = {
    ".sav": f"a binary saved case of PSS/E or PSLF: open it there and export it as {_RAW}",
    ".pwb": f"a PowerWorld binary case: open it in Simulator and save it as {_RAW}",
    ".pwd": f"a PowerWorld one-line diagram: save its case from Simulator as {_RAW}",
    ".aux": f"a PowerWorld auxiliary file: save the case from Simulator as {_RAW}, "
    "and its contingencies as a PSS/E CON file",
    ".epc": f"a PSLF case (EPC): export it from PSLF or PowerWorld as {_RAW}",
    ".pfd": f"a PowerFactory project: export it as CGMES or as {_RAW}",
}
_SIGNATURES = {
    ".sav": re.compile(rb"\AFuP_pHyS"),
    ".aux": re.compile(
        rb"(?im)^\s{0,9}(?:DATA\s*\(\s*\w+\s*,|(?:Bus|Contingency)\s*\([\w\s,:]+\)\s*\{)"
    ),
    ".epc": re.compile(rb"(?im)\A\s*title\s*$(?s:.*)^solution parameters|^bus data\s+\["),
}
_PROFILE = re.compile(r"(?i)(?<![a-z])(?:EQ|SSH|TP|SV|DL|GL|DY)(?![a-z])|(?<![a-z])(?:EQ|TP)_?BD")


def network_kind(path: Path, data: bytes) -> str:
    """Return the format of a network file: "raw", "matpower" or one of `CONVERTED`.

    A file with an unknown suffix is taken for RAW.
    """
    if path.suffix.lower() == ".json" and not _is_rawx(data):
        return "pandapower"
    kind = (USUAL | OTHER).get(path.suffix.lower(), "cgmes" if is_profile(path) else "raw")
    return "xiidm" if kind == "cgmes" and b"/schema/iidm/" in data[:4096] else kind


def is_pandapower(data: bytes) -> bool:
    return b'"pandapowerNet"' in data[:4096]


def _is_rawx(data: bytes) -> bool:
    return b'"caseid"' in data[:4096]


def is_profile(path: Path) -> bool:
    """Say whether a file's name suggests a profile, which is one part of a CGMES model."""
    suffix = path.suffix.lower()
    return suffix == ".xml" or (suffix == ".zip" and bool(_PROFILE.search(path.stem)))


def is_one_profile(archive: Path) -> bool:
    """Say whether a zip file holds just one profile of a CGMES model."""
    if not is_profile(archive):
        return False
    with zipfile.ZipFile(archive) as opened:
        return [Path(name).suffix.lower() for name in opened.namelist()] == [".xml"]


def model_of(profile: Path) -> str | None:
    """Return the part of a CGMES profile's name that the rest of its model shares.

    Return None for a boundary set.
    """
    if re.search(r"(?i)(?<![a-z])(?:EQ|TP)?BD(?![a-z])|boundary", profile.stem):
        return None
    return re.sub(
        r"(?i)(?<![a-z0-9])(?:\dD|v?\d{1,3})$|(?<=_)(?:\dD)?_", "", _PROFILE.sub("", profile.stem)
    )


def is_foreign(path: Path) -> bool:
    """Say whether a file's suffix is that of another program's format that cannot be read."""
    return path.suffix.lower() in _FOREIGN


def refuse_foreign(path: Path, data: bytes = b"") -> None:
    """Refuse a file in another program's own format, with advice on what to export instead."""
    signed = (suffix for suffix, pattern in _SIGNATURES.items() if pattern.search(data[:8192]))
    if what := _FOREIGN.get(path.suffix.lower()) or _FOREIGN.get(next(signed, "")):
        raise InputError.at(path, None, f"is {what}")
