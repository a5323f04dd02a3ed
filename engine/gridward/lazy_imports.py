"""Leave slow imports, such as NumPy, numba, Pyomo and Ipopt, until they are used."""

import ast
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType


def on_first_use(package_file: str) -> tuple[Callable[[str], object], list[str]]:
    """Return a `__getattr__` that imports a package's names on first use, and its `__all__`.

    The package states its names once, as imports under `if TYPE_CHECKING`, where the type checker
    and import-linter see them too.
    """
    block = next(
        s for s in ast.parse(Path(package_file).read_bytes()).body if isinstance(s, ast.If)
    )
    imports = (statement for statement in block.body if isinstance(statement, ast.ImportFrom))
    homes = {alias.name: f"{each.module}" for each in imports for alias in each.names}

    def attribute(name: str) -> object:
        """Import the module that defines one of the package's names, and return that object."""
        if name not in homes:
            raise AttributeError(f"{Path(package_file).parent.name} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)

    return attribute, sorted(homes)


class _Postponed(ModuleType):
    """This placeholder stands in for a module, and imports it when an attribute is first read.

    Another thread may get hold of the placeholder, so it must work as the real module does.
    """

    def withdraw(self) -> None:
        """Remove this placeholder from `sys.modules`, so that the real module can be imported."""
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]

    def __getattr__(self, name: str) -> object:
        if name in ("__file__", "__path__"):  # Code that lists modules asks each for these.
            raise AttributeError(name)
        self.withdraw()
        return getattr(import_module(self.__name__), name)


@contextmanager
def postponed(*names: str) -> Iterator[None]:
    """Make an import of the named modules, inside this block, wait until an attribute is read."""
    modules = [_Postponed(name) for name in names if name not in sys.modules]
    sys.modules.update({module.__name__: module for module in modules})
    try:
        yield
    finally:
        for module in modules:
            module.withdraw()
