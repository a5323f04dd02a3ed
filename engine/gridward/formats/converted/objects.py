"""This module turns a pandapower or pypowsybl network in memory into a file."""

import warnings
from pathlib import Path
from typing import Any

from gridward.errors import GridwardError
from gridward.formats.problems import InputError
from gridward.libraries import library_of

_STEM = "network"


def network_files(network: Any) -> dict[Path, bytes]:
    """Serialise a pandapower or pypowsybl network, and return the file's name and content.

    The network is not changed.
    """
    if (library := library_of(network)) is None:
        expected = "a path, or a pandapower or pypowsybl network"
        raise InputError.at(_STEM, None, f"expected {expected}, found {type(network).__name__}")
    if library == "pypowsybl":
        return {Path(f"{_STEM}.xiidm"): network.save_to_string("XIIDM").encode()}
    import pandapower

    with warnings.catch_warnings(action="ignore"):
        return {Path(f"{_STEM}.json"): pandapower.to_json(network).encode()}


def save_network(network: Any, folder: Path | str) -> Path:
    """Save a pandapower or pypowsybl network in a folder, and return the file's path.

    The file replaces that of any network that was saved there earlier.
    """
    [(name, data)] = network_files(network).items()
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for suffix in ("xiidm", "json"):
            Path(folder, f"{_STEM}.{suffix}").unlink(missing_ok=True)
        Path(folder, name).write_bytes(data)
    except OSError as error:
        raise GridwardError(f"{error.filename}: cannot be written: {error.strerror}") from error
    return Path(folder, name)
