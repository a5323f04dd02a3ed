"""This module records what is wrong with an input, and where."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from gridward.errors import GridwardError

MAX_ERRORS = 1000
"""Reading stops at this many errors: such a file is not of the format that its name claims."""


@dataclass(frozen=True)
class Problem:
    """A problem is an error or a warning, with the file and the line that it concerns."""

    file: str
    line: int | None
    """Lines count from 1. The line is None when the problem concerns the file as a whole."""
    message: str

    def __post_init__(self) -> None:
        # Both fields can hold users' text, which must not reach a terminal as control codes.
        for name in ("file", "message"):
            if not (text := getattr(self, name)).isprintable():
                escaped = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
                object.__setattr__(self, name, escaped)

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{place}: {self.message}"


class InputError(GridwardError):
    """This error reports input that cannot be used, with one line for each of `problems`."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    @classmethod
    def at(cls, file: object, line: int | None, message: str) -> "InputError":
        """Create an error for a single problem at the given file and line."""
        return cls([Problem(str(file), line, message)])


@dataclass
class Findings:
    """The findings collect the problems of all a case's files, to report them in one pass."""

    operator: bool = False
    """The case is read for the operator's rules if this is set, and else for the competition's."""
    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    duplicates: dict[Hashable, Problem] = field(default_factory=dict)
    """The network file gives these names twice, so no other file can refer to them.

    A key is a unit's bus number, or a branch's bus numbers in rising order, and then the upper-case
    ID.
    """

    def error(self, file: str, line: int | None, message: str) -> None:
        """Record an error, or raise InputError if there are already too many to go on."""
        if len(self.errors) >= MAX_ERRORS:
            raise InputError.at(file, None, f"stopped reading after {MAX_ERRORS:,} errors")
        self.errors.append(Problem(file, line, message))

    def warn(self, file: str, line: int | None, message: str) -> None:
        self.warnings.append(Problem(file, line, message))


def shown(text: str) -> str:
    """Quote a piece of the input for a message, shortened and without control characters."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...") if text else "nothing"
