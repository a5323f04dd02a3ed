"""What is wrong with an input, and where."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from gridward.errors import GridwardError

MAX_ERRORS = 1000
"""Reading stops here: a file with so many errors is not of the format that its name claims."""


@dataclass(frozen=True)
class Problem:
    file: str
    line: int | None
    """From 1; None when the problem concerns the file as a whole."""
    message: str

    def __post_init__(self) -> None:
        # Both can hold users' text, which must not reach a terminal as control codes.
        for name in ("file", "message"):
            if not (text := getattr(self, name)).isprintable():
                escaped = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
                object.__setattr__(self, name, escaped)

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{place}: {self.message}"


class InputError(GridwardError):
    """Input that cannot be used. The message has one line for each of `problems`."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    @classmethod
    def at(cls, file: object, line: int | None, message: str) -> "InputError":
        return cls([Problem(str(file), line, message)])


@dataclass
class Findings:
    """Collects the problems of all the files of a case, so that one pass reports them all."""

    operator: bool = False
    """The case is read for the operator's rules, and otherwise for the competition's."""
    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    duplicates: dict[Hashable, Problem] = field(default_factory=dict)
    """The names that the network file gives twice, which no other file can then refer to.

    A key is a unit's bus number, or a branch's in rising order, and then the upper-case ID.
    """

    def error(self, file: str, line: int | None, message: str) -> None:
        if len(self.errors) >= MAX_ERRORS:
            raise InputError.at(file, None, f"stopped reading after {MAX_ERRORS:,} errors")
        self.errors.append(Problem(file, line, message))

    def warn(self, file: str, line: int | None, message: str) -> None:
        self.warnings.append(Problem(file, line, message))


def shown(text: str) -> str:
    """A piece of the input as a message quotes it: short, and without control characters."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...") if text else "nothing"
