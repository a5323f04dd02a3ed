"""The case and the base solution as NumPy archives, so that a run reopens without its inputs.

The arrays carry the names of the data model's fields. A field added later needs a default, or a
conversion here, for earlier folders to open.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridward.errors import GridwardError
from gridward.files import replacing
from gridward.network import Branches, Buses, Case, Contingency, CostCurves, Generators, Network
from gridward.phase1.result import BaseSolution, state_from_arrays, state_to_arrays

_TABLES: dict[str, Any] = {
    "buses": Buses,
    "generators": Generators,
    "branches": Branches,
    "costs": CostCurves,
}


def write_case(path: Path, case: Case) -> None:
    arrays = state_to_arrays(case.dispatch, "dispatch")
    text: dict[str, object] = {
        "name": case.name,
        "base_mva": float(case.network.base_mva),
        "contingencies": [
            [lost.label, [*map(int, lost.generators)], [*map(int, lost.branches)]]
            for lost in case.contingencies
        ],
    }
    for name in _TABLES:
        table = getattr(case.network, name)
        for column in fields(table) if table is not None else ():
            values = getattr(table, column.name)
            (text if isinstance(values, tuple) else arrays)[f"{name}.{column.name}"] = values
    _save(path, arrays | {"text": np.frombuffer(json.dumps(text).encode(), np.uint8)})


def read_case(path: Path) -> Case:
    with _loaded(path) as arrays:
        text = json.loads(arrays["text"].tobytes())
        columns = arrays | {key: tuple(text[key]) for key in text if "." in key}
        tables = {}
        for name, kind in _TABLES.items():
            keys = {column.name: f"{name}.{column.name}" for column in fields(kind)}
            found = {column: columns[key] for column, key in keys.items() if key in columns}
            tables[name] = kind(**found) if found else None
        contingencies = tuple(
            Contingency(label, tuple(generators), tuple(branches))
            for label, generators, branches in text["contingencies"]
        )
        network = Network(base_mva=text["base_mva"], **tables)  # type: ignore[arg-type]
        return Case(text["name"], network, contingencies, state_from_arrays(arrays, "dispatch"))


def write_base(path: Path, base: BaseSolution) -> None:
    _save(path, base.to_arrays())


def read_base(path: Path) -> BaseSolution | None:
    if not path.exists():
        return None
    with _loaded(path) as arrays:
        return BaseSolution.from_arrays(arrays)


def _save(path: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


@contextmanager
def _loaded(path: Path) -> Iterator[dict[str, Any]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            yield dict(archive)
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise GridwardError(f"{path}: cannot be read: {error}") from error
