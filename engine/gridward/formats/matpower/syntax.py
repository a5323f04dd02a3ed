"""The part of MATLAB that case files use: tables, and the arithmetic that converts their units.

Any other statement could change the data, so it is refused and never skipped.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.formats.limits import MAX_NESTING
from gridward.formats.matpower.constants import CONSTANTS, INDEX_FUNCTIONS
from gridward.formats.matpower.expressions import Evaluator, NotEvaluated, scalar
from gridward.formats.problems import InputError, shown
from gridward.formats.source import Source, Span
from gridward.formats.table import Record, number

_STRING = r"""(?<![\w)\]])'(?:[^']|'')*+'|"(?:[^"]|"")*+\""""
_NUMBER = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][-+]?\d++)?|inf|nan)"
_CODE = re.compile(rf"""(?:{_STRING}|[^%#'".]++|\.(?!\.\.)|['"])*+""")
_NAME = r"[A-Za-z]\w*+(?:\.\w++)*+"
_TABLE = re.compile(rf"({_NAME})\s*+=\s*+[\[{{]")
_ASSIGNMENT = re.compile(rf"({_NAME})\s*+(\((?:[^=~!<>]|[=~!<>]=|[~!<>])*\))?\s*+=(?!=)\s*+(.*)")
_INDICES = re.compile(r"\[([\w\s,~]*+)\]\s*+=\s*+(\w++)(?:\(\))?")
_KEYWORD = re.compile(r"(function|if|elseif|else|endif|endfunction|end|return|for|while|switch)\b")
_PUNCTUATION = re.compile(rf"{_STRING}|[;,()\[\]{{}}]")
_SEPARATORS = re.compile(r"[\s;,]*+")
_TOKEN = re.compile(rf"""{_STRING}|[;\]}}]|[^\s,;\]}}]++""")
_LITERAL = re.compile(rf"{_STRING}|{_NUMBER}", re.IGNORECASE)
_PLAIN_ROW = re.compile(rf"(?:{_NUMBER}(?:[\s,]++|(?=;|$)))++;?", re.IGNORECASE)


class Variable(NamedTuple):
    line: int
    rows: list[Record]


class Script(NamedTuple):
    variables: dict[str, Variable]
    """Each by its name within the case's struct, such as "bus", without those that code uses up."""
    struct: str
    """What precedes those names, such as "mpc."."""
    end: int | None
    """The line whose `end` or `return` leaves the function."""


def parse_script(source: Source) -> Script:
    return _Interpreter(source).run()


def cell_spans(source: Source, name: str, variable: Variable) -> list[list[Span]]:
    """Where each cell of a table is written. Empty if the table is not written out."""
    spans: list[Span] = []
    opening: re.Pattern[str] | None = re.compile(rf"\b{re.escape(name)}\s*+=\s*+\[")
    for line, indent, code, _ in _code_lines(source):
        start = 0
        if line < variable.line:
            continue
        if opening:
            if not (opened := opening.search(code)):
                return []
            opening, start = None, opened.end()
        for token in _TOKEN.finditer(code, start):
            if token[0] == "]":
                if len(spans) != sum(len(row) for _, row in variable.rows):
                    return []
                cells = iter(spans)
                return [[next(cells) for _ in row] for _, row in variable.rows]
            if token[0] != ";":
                spans.append(Span(line, indent + token.start(), indent + token.end()))
    return []


class _Interpreter:
    def __init__(self, source: Source) -> None:
        self.source, self.lines = source, _logical_lines(source)
        self.line, self.text, self.position = 0, "", 0
        self.variables: dict[str, Variable] = {}
        """A struct's fields are under ".name"."""
        self.matrices: dict[str, Floats] = {}
        """The values of the variables that code has used."""
        self.changed: set[str] = set()
        self.struct = ""
        self.blocks: list[bool | None] = []
        """For each open `if`: True while it runs, False until it does, None once it cannot."""
        self.evaluator = Evaluator(self._matrix)

    def run(self) -> Script:
        end = None
        while end is None and self._advance():
            if (table := _TABLE.match(self.text, self.position)) and self._table(table):
                continue
            statement = self._statement()
            try:
                end = self.line if self._execute(statement) else None
            except NotEvaluated as reason:
                raise self._refusal(statement, reason) from None
        if self.blocks and end is None:
            message = "the file ends before the end of an if: it looks truncated"
            raise self.source.refusal(self.line, message)
        for key in self.changed:
            self.variables[key] = _written_out(self.variables[key], self.matrices[key])
        fields = {key[1:]: each for key, each in self.variables.items() if key[0] == "."}
        # Version 1 of the format has no struct.
        plain = {
            key: each
            for key, each in self.variables.items()
            if key[0] != "." and (key not in self.matrices or (not fields and key in _VERSION_1))
        }
        return Script(plain | fields, self.struct, end)

    @property
    def _running(self) -> bool:
        return not self.blocks or self.blocks[-1] is True

    def _advance(self) -> bool:
        """Moves to the next statement, if there is one."""
        while True:
            skipped = _SEPARATORS.match(self.text, self.position)
            self.position = skipped.end() if skipped else self.position
            if self.position < len(self.text):
                return True
            if (following := next(self.lines, None)) is None:
                return False
            (self.line, self.text), self.position = following, 0

    def _statement(self) -> str:
        start, depth, self.position = self.position, 0, len(self.text)
        for mark in _PUNCTUATION.finditer(self.text, start):
            depth += (mark[0] in "([{") - (mark[0] in ")]}")
            if mark[0] in ";," and depth <= 0:
                self.position = mark.start()
                break
        return self.text[start : self.position].strip()

    def _execute(self, statement: str) -> bool:
        """Whether the statement leaves the function."""
        if keyword := _KEYWORD.match(statement):
            return self._control(keyword[1], statement[keyword.end() :])
        if not self._running or statement == "define_constants":
            return False
        if (indices := _INDICES.fullmatch(statement)) and indices[2] in INDEX_FUNCTIONS:
            names = indices[1].replace(",", " ").split()
            for name, value in zip(names, INDEX_FUNCTIONS[indices[2]].values(), strict=False):
                self.matrices[name] = np.full((1, 1), float(value))
        elif assignment := _ASSIGNMENT.fullmatch(statement):
            self._assign(*assignment.groups())
        else:
            raise NotEvaluated("it is no assignment")
        return False

    def _control(self, keyword: str, rest: str) -> bool:
        if keyword in ("for", "while", "switch"):
            raise NotEvaluated(f"{keyword} is not supported")
        if keyword == "if":
            if len(self.blocks) >= MAX_NESTING:
                raise NotEvaluated(f"it nests deeper than the limit of {MAX_NESTING}")
            self.blocks.append(self._holds(rest) if self._running else None)
        elif keyword == "function":
            return bool(self.variables)  # a second function is no part of the case
        elif keyword == "elseif" and self.blocks:
            self.blocks[-1] = self._holds(rest) if self.blocks[-1] is False else None
        elif rest.strip() or (keyword.startswith("else") and not self.blocks):
            raise NotEvaluated(f"{keyword} is out of place")
        elif keyword == "else":
            self.blocks[-1] = True if self.blocks[-1] is False else None
        elif keyword != "return" and self.blocks:
            self.blocks.pop()
        else:
            return self._running
        return False

    def _holds(self, condition: str) -> bool:
        value = self.evaluator.value(condition)
        return bool(value.size and value.all())

    def _assign(self, name: str, subscripts: str | None, text: str) -> None:
        if not subscripts and _LITERAL.fullmatch(text):
            self._define(name, Variable(self.line, [(self.line, [text])]))
            return
        key, value = _key(name), self.evaluator.value(text)
        if not subscripts:
            self.evaluator.spend(value.size)
            self.variables.setdefault(key, Variable(self.line, []))
            self.matrices[key] = value.copy()
        elif key not in self.variables or (matrix := self._matrix(name)) is None:
            raise NotEvaluated(f"{name[:40]} is not known")
        else:
            rows, columns = self.evaluator.subscripts(subscripts, matrix.shape)
            shape = len(rows), len(columns)
            if value.size != 1 and np.squeeze(value).shape != tuple(n for n in shape if n != 1):
                raise NotEvaluated("the sizes do not agree")
            self.matrices[key] = matrix = np.asarray(matrix, float)
            matrix[np.ix_(rows, columns)] = value.reshape(shape) if value.size != 1 else value
        self.changed.add(key)

    def _define(self, name: str, variable: Variable) -> None:
        key = _key(name)
        if key in self.variables and (key[0] == "." or key in _VERSION_1):
            first = self.variables[key].line
            self.source.error(variable.line, f"duplicate {key.lstrip('.')}, first on line {first}")
        if key == ".bus":
            self.struct = name.removesuffix("bus")
        self.variables[key] = variable
        self.matrices.pop(key, None)
        self.changed.discard(key)

    def _matrix(self, name: str) -> Floats | None:
        key = _key(name)
        if key not in self.matrices and key in self.variables:
            rows = [row for _, row in self.variables[key].rows]
            if len(set(map(len, rows))) > 1:
                raise NotEvaluated(f"the rows of {name[:40]} differ in length")
            values = np.array([[*map(number, row)] for row in rows], float)
            self.matrices[key] = values if rows else np.zeros((0, 0))
        if key not in self.matrices and key in CONSTANTS:
            return np.full((1, 1), float(CONSTANTS[key]))
        return self.matrices.get(key)

    def _table(self, opening: re.Match[str]) -> bool:
        """Reads a table that is written out. False for an expression that only starts like one."""
        name, start, before = opening[1], self.line, self.position
        self.position = opening.end()
        try:
            rows = self._rows(name)
            if self.text[self.position : self.position + 80].strip()[:1] not in ";,":
                raise NotEvaluated("it computes with a whole table")
        except NotEvaluated as reason:
            if self.line == start and self.text.find("]", before) >= 0:
                self.position = before
                return False
            raise self._refusal(self.text, reason) from None
        if self._running:
            self._define(name, Variable(start, rows))
        return True

    def _rows(self, name: str) -> list[Record]:
        """The rows up to the closing bracket."""
        rows: list[Record] = []
        meaning: dict[str, str] = {}
        while True:
            row: list[str] = []
            if not self.position and _PLAIN_ROW.fullmatch(self.text):
                row = self.text.rstrip(";").replace(",", " ").split()
            else:
                for token in _TOKEN.finditer(self.text, self.position):
                    if (cell := token[0]) not in (";", "]", "}"):
                        row.append(meaning.get(cell) or meaning.setdefault(cell, self._cell(cell)))
                        continue
                    if row:
                        rows.append((self.line, row))
                    if cell != ";":
                        self.position = token.end()
                        return rows
                    row = []
            if row:
                rows.append((self.line, row))
            if (following := next(self.lines, None)) is None:
                closes = f"the bracket that closes {_key(name).lstrip('.')}"
                message = f"the file ends before {closes}: it looks truncated"
                raise self.source.refusal(self.line, message)
            (self.line, self.text), self.position = following, 0

    def _cell(self, text: str) -> str:
        if _LITERAL.fullmatch(text) or not self._running:
            return text
        return repr(scalar(self.evaluator.value(text)))

    def _refusal(self, text: str, reason: NotEvaluated) -> InputError:
        return self.source.refusal(
            self.line,
            f"cannot evaluate the MATLAB code {shown(text)}: {reason}. If the code is right, "
            "load the case in MATPOWER and write it out with savecase",
        )


_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "gencost", "chgtab")


def _key(name: str) -> str:
    return name[max(name.find("."), 0) :]


def _written_out(variable: Variable, values: Floats) -> Variable:
    """Rows keep their lines, unless the code has changed their number."""
    lines = [line for line, _ in variable.rows]
    lines = lines if len(lines) == len(values) else [variable.line] * len(values)
    cells = ([*map(repr, row)] for row in values.astype(float).tolist())
    return Variable(variable.line, list(zip(lines, cells, strict=True)))


def _code_lines(source: Source) -> Iterator[tuple[int, int, str, bool]]:
    """Each line's number, its indent, its code without the comment, and whether `...` ends it."""
    depth = 0
    for line, whole in enumerate(source.lines, 1):
        text = whole.lstrip()
        if depth or text.rstrip() == "%{":
            depth += (text.rstrip() == "%{") - (text.rstrip() == "%}")
            continue
        code = match[0] if (match := _CODE.match(text)) else ""
        yield line, len(whole) - len(text), code, text.startswith("...", len(code))


def _logical_lines(source: Source) -> Iterator[tuple[int, str]]:
    """The lines without their comments, joined where `...` continues them."""
    start, pieces = 0, []
    for line, _, code, continued in _code_lines(source):
        start = start or line
        pieces.append(code)
        if not continued:
            yield start, " ".join(pieces).strip()
            start, pieces = 0, []
    if pieces:
        yield start, " ".join(pieces).strip()
