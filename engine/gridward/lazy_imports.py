"""Let a package offer names without importing NumPy, numba, Pyomo or Ipopt until one is used.

The package states its names once, as imports under `if TYPE_CHECKING`, where the type checker and
import-linter see them too.
"""

import ast
from collections.abc import Callable
from importlib import import_module
from pathlib import Path


def on_first_use(package_file: str) -> tuple[Callable[[str], object], list[str]]:
    """The package's `__getattr__` and `__all__`."""
    block = next(
        s for s in ast.parse(Path(package_file).read_bytes()).body if isinstance(s, ast.If)
    )
    imports = (statement for statement in block.body if isinstance(statement, ast.ImportFrom))
    homes = {alias.name: f"{each.module}" for each in imports for alias in each.names}

    def attribute(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"{Path(package_file).parent.name} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)

    return attribute, sorted(homes)
