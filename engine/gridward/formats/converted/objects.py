"""Networks that a Python program holds."""

from pathlib import Path
from typing import Any

from gridward.errors import GridwardError
from gridward.formats.converted.pandapower import convert_pandapower
from gridward.formats.problems import InputError

_STEM = "network"


def is_network(value: object) -> bool:
    """Whether this is a pandapower or a pypowsybl network. It imports neither."""
    return _library(value) is not None


def network_files(network: Any) -> dict[Path, bytes]:
    """The files that stand for a network, its own first. The network is not changed."""
    if (library := _library(network)) is None:
        expected = "a path, or a pandapower or pypowsybl network"
        raise InputError.at(_STEM, None, f"expected {expected}, found {type(network).__name__}")
    texts: dict[str, str | None]
    if library == "pypowsybl":
        texts = {"xiidm": network.save_to_string("XIIDM")}
    else:
        try:
            texts = convert_pandapower(network, "a pandapower network")._asdict()
        except (UserWarning, LookupError, ValueError, TypeError, ArithmeticError) as error:
            raise InputError.at(_STEM, None, f"cannot be converted: {error}") from error
    return {Path(f"{_STEM}.{role}"): text.encode() for role, text in texts.items() if text}


def save_network(network: Any, folder: Path | str) -> Path:
    """Writes a network's files into a folder, over any earlier one's, and returns its path."""
    files = {Path(folder) / name: data for name, data in network_files(network).items()}
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for suffix in ("xiidm", "raw", "con", "rop"):
            Path(folder, f"{_STEM}.{suffix}").unlink(missing_ok=True)
        for path, data in files.items():
            path.write_bytes(data)
    except OSError as error:
        raise GridwardError(f"{error.filename}: cannot be written: {error.strerror}") from error
    return next(iter(files))


def _library(value: object) -> str | None:
    kinds = {(each.__module__.partition(".")[0], each.__name__) for each in type(value).__mro__}
    known = kinds & {("pandapower", "pandapowerNet"), ("pypowsybl", "Network")}
    return known.pop()[0] if known else None
