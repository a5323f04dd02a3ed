"""This module runs the part of MATLAB that case files use.

That part is tables, and the arithmetic that converts their units. Any other statement could change
the data, so it is refused and never skipped.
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
    """A script holds the variables that running a MATLAB case file has defined."""

    variables: dict[str, Variable]
    """Each variable is under its name within the case's struct, such as "bus".

    Helper variables that the code uses up are left out.
    """
    struct: str
    """This prefix, such as "mpc.", precedes the variables' names in the file."""
    end: int | None
    """The `end` or `return` on this line leaves the function."""


def parse_script(source: Source) -> Script:
    """Run the MATLAB statements of a case file, and return the variables that they define."""
    return _Interpreter(source).run()


def cell_spans(source: Source, name: str, variable: Variable) -> list[list[Span]]:
    """Return where each cell of a table is written, or [] if the table is not written out."""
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
        """A struct's fields are kept under ".name", without the struct's own name."""
        self.matrices: dict[str, Floats] = {}
        """The variables that code has used have their numeric values here."""
        self.changed: set[str] = set()
        self.struct = ""
        self.blocks: list[bool | None] = []
        """Each open `if` is True while it runs, False until it does, and None once it cannot."""
        self.evaluator = Evaluator(self._matrix)

    def run(self) -> Script:
        """Execute the statements until the function or the file ends, and return the variables."""
        end = None
        while end is None and self._advance():
            if (table := _TABLE.match(self.text, self.position)) and self._read_table(table):
                continue
            statement = self._take_statement()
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
        """Say whether statements take effect here, and are not in a skipped branch of an `if`."""
        return not self.blocks or self.blocks[-1] is True

    def _advance(self) -> bool:
        """Move to the start of the next statement, and say whether there is one."""
        while True:
            skipped = _SEPARATORS.match(self.text, self.position)
            self.position = skipped.end() if skipped else self.position
            if self.position < len(self.text):
                return True
            if (following := next(self.lines, None)) is None:
                return False
            (self.line, self.text), self.position = following, 0

    def _take_statement(self) -> str:
        """Consume and return the text up to the next `;` or `,` outside brackets on this line."""
        start, depth, self.position = self.position, 0, len(self.text)
        for mark in _PUNCTUATION.finditer(self.text, start):
            depth += (mark[0] in "([{") - (mark[0] in ")]}")
            if mark[0] in ";," and depth <= 0:
                self.position = mark.start()
                break
        return self.text[start : self.position].strip()

    def _execute(self, statement: str) -> bool:
        """Execute one statement, and say whether it leaves the function."""
        if keyword := _KEYWORD.match(statement):
            return self._execute_keyword(keyword[1], statement[keyword.end() :])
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

    def _execute_keyword(self, keyword: str, rest: str) -> bool:
        """Execute a statement such as `if` or `end`, and say whether it leaves the function."""
        if keyword in ("for", "while", "switch"):
            raise NotEvaluated(f"{keyword} is not supported")
        if keyword == "if":
            if len(self.blocks) >= MAX_NESTING:
                raise NotEvaluated(f"it nests deeper than the limit of {MAX_NESTING}")
            self.blocks.append(self._is_true(rest) if self._running else None)
        elif keyword == "function":
            return bool(self.variables)  # a second function is no part of the case
        elif keyword == "elseif" and self.blocks:
            self.blocks[-1] = self._is_true(rest) if self.blocks[-1] is False else None
        elif rest.strip() or (keyword.startswith("else") and not self.blocks):
            raise NotEvaluated(f"{keyword} is out of place")
        elif keyword == "else":
            self.blocks[-1] = True if self.blocks[-1] is False else None
        elif keyword != "return" and self.blocks:
            self.blocks.pop()
        else:
            return self._running
        return False

    def _is_true(self, condition: str) -> bool:
        """Evaluate a condition as MATLAB does: it holds if it has values and none of them is 0."""
        value = self.evaluator.value(condition)
        return bool(value.size and value.all())

    def _assign(self, name: str, subscripts: str | None, text: str) -> None:
        """Assign an expression's value to a variable, or to the given rows and columns of it."""
        if not subscripts and _LITERAL.fullmatch(text):
            self._define(name, Variable(self.line, [(self.line, [text])]))
            return
        key, value = _variable_key(name), self.evaluator.value(text)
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
        """Store a variable that is written out, and report a case's field defined twice."""
        key = _variable_key(name)
        if key in self.variables and (key[0] == "." or key in _VERSION_1):
            first = self.variables[key].line
            self.source.error(variable.line, f"duplicate {key.lstrip('.')}, first on line {first}")
        if key == ".bus":
            self.struct = name.removesuffix("bus")
        self.variables[key] = variable
        self.matrices.pop(key, None)
        self.changed.discard(key)

    def _matrix(self, name: str) -> Floats | None:
        """Return the value of a variable or a MATPOWER constant, or None if the name is unknown."""
        key = _variable_key(name)
        if key not in self.matrices and key in self.variables:
            rows = [row for _, row in self.variables[key].rows]
            if len(set(map(len, rows))) > 1:
                raise NotEvaluated(f"the rows of {name[:40]} differ in length")
            values = np.array([[*map(number, row)] for row in rows], float)
            self.matrices[key] = values if rows else np.zeros((0, 0))
        if key not in self.matrices and key in CONSTANTS:
            return np.full((1, 1), float(CONSTANTS[key]))
        return self.matrices.get(key)

    def _read_table(self, opening: re.Match[str]) -> bool:
        """Read a table that is written out, and say whether there was one.

        Return False, and consume nothing, for an expression that only starts like a table.
        """
        name, start, before = opening[1], self.line, self.position
        self.position = opening.end()
        try:
            rows = self._read_rows(name)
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

    def _read_rows(self, name: str) -> list[Record]:
        """Consume and return a table's rows, up to the closing bracket."""
        rows: list[Record] = []
        meaning: dict[str, str] = {}
        while True:
            row: list[str] = []
            if not self.position and _PLAIN_ROW.fullmatch(self.text):
                row = self.text.rstrip(";").replace(",", " ").split()
            else:
                for token in _TOKEN.finditer(self.text, self.position):
                    if (cell := token[0]) not in (";", "]", "}"):
                        row.append(
                            meaning.get(cell)
                            or meaning.setdefault(cell, self._evaluated_cell(cell))
                        )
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
                closes = f"the bracket that closes {_variable_key(name).lstrip('.')}"
                message = f"the file ends before {closes}: it looks truncated"
                raise self.source.refusal(self.line, message)
            (self.line, self.text), self.position = following, 0

    def _evaluated_cell(self, text: str) -> str:
        """Return the text of a table's cell, with an expression replaced by its value."""
        if _LITERAL.fullmatch(text) or not self._running:
            return text
        return repr(scalar(self.evaluator.value(text)))

    def _refusal(self, text: str, reason: NotEvaluated) -> InputError:
        """Create the error that says which MATLAB code cannot be evaluated, and what to do."""
        return self.source.refusal(
            self.line,
            f"cannot evaluate the MATLAB code {shown(text)}: {reason}. If the code is right, "
            "load the case in MATPOWER and write it out with savecase",
        )


_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "gencost", "chgtab")


def _variable_key(name: str) -> str:
    """Drop the struct's name from a variable's name, so that "mpc.bus" becomes ".bus"."""
    return name[max(name.find("."), 0) :]


def _written_out(variable: Variable, values: Floats) -> Variable:
    """Return a variable whose cells are the text of the computed values.

    Rows keep their line numbers, unless the code has changed the number of rows.
    """
    lines = [line for line, _ in variable.rows]
    lines = lines if len(lines) == len(values) else [variable.line] * len(values)
    cells = ([*map(repr, row)] for row in values.astype(float).tolist())
    return Variable(variable.line, list(zip(lines, cells, strict=True)))


def _code_lines(source: Source) -> Iterator[tuple[int, int, str, bool]]:
    """Yield each line's number, its indent, its code without comment, and whether `...` ends it."""
    depth = 0
    for line, whole in enumerate(source.lines, 1):
        text = whole.lstrip()
        if depth or text.rstrip() == "%{":
            depth += (text.rstrip() == "%{") - (text.rstrip() == "%}")
            continue
        code = match[0] if (match := _CODE.match(text)) else ""
        yield line, len(whole) - len(text), code, text.startswith("...", len(code))


def _logical_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Yield the number and the code of each line, joined to the next where `...` continues it."""
    start, pieces = 0, []
    for line, _, code, continued in _code_lines(source):
        start = start or line
        pieces.append(code)
        if not continued:
            yield start, " ".join(pieces).strip()
            start, pieces = 0, []
    if pieces:
        yield start, " ".join(pieces).strip()
