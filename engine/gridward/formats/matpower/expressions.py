"""This module evaluates MATLAB's arithmetic on small expressions. Every value is a matrix."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.formats.limits import MAX_COMPUTED_VALUES, MAX_NESTING

_TOKEN = re.compile(
    r"(\s*+)((?:\d++(?:\.(?![*/^])\d*+)?|\.\d++)(?:[edED][-+]?\d++)?"
    r"|[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+|\.[*/^]|[=~!<>]=|&&|\|\||\S)",
    re.ASCII,
)
_LEVELS: list[dict[str, Any]] = [  # the operators that bind most loosely come first
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {"==": np.equal, "~=": np.not_equal, "!=": np.not_equal, "<": np.less, ">": np.greater}
    | {"<=": np.less_equal, ">=": np.greater_equal},
    {":": None},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
]
_LEVEL_OF = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log", "abs")},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "find": lambda values: np.flatnonzero(values.T)[:, None] + 1.0,
    "length": lambda values: [[max(values.shape) * bool(values.size) * 1.0]],
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "true": True, "false": False}


class NotEvaluated(Exception):
    """This error says why some code is outside the part of MATLAB that is evaluated."""


class Evaluator:
    """An evaluator computes the expressions of one file, within one budget of work."""

    def __init__(self, variable: Callable[[str], Floats | None]) -> None:
        self._variable, self._budget = variable, MAX_COMPUTED_VALUES
        self._tokens: list[tuple[str, str]] = []
        """The tokens left to read are stored last first, each with the blanks before it."""
        self._ends: list[int | None] = []
        """Each entry is the value of MATLAB's `end` within one open bracket."""

    def value(self, text: str) -> Floats:
        """Evaluate the text of a MATLAB expression, and return the resulting matrix."""
        self._tokenise(text)
        found = self._expression()
        self._expect("")
        return found

    def subscripts(self, text: str, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
        """Evaluate the text `(rows, columns)`, and return the rows and columns counted from 0."""
        self._tokenise(text)
        self._expect("(")
        found = self._subscripts(shape)
        self._expect("")
        return found

    def spend(self, values: float) -> None:
        """Charge computed values to the file's budget, and raise NotEvaluated when it runs out."""
        self._budget -= int(min(values, MAX_COMPUTED_VALUES)) + 1
        if self._budget < 0:
            raise NotEvaluated(f"it computes more than the limit of {MAX_COMPUTED_VALUES:,} values")

    def _tokenise(self, text: str) -> None:
        """Split an expression into tokens, and make them the input that is read next."""
        self._tokens, self._ends = [("", ""), ("", ""), *_TOKEN.findall(text.rstrip())[::-1]], []

    def _accept(self, *symbols: str) -> str:
        """Consume and return the next token if it is one of `symbols`, and otherwise return ""."""
        return self._tokens.pop()[1] if self._tokens[-1][1] in symbols else ""

    def _expect(self, symbol: str) -> None:
        """Consume the next token, and raise NotEvaluated unless it is `symbol`."""
        if (found := self._tokens.pop()[1]) != symbol:
            raise NotEvaluated(f"{found[:20]!r} is not understood" if found else "it is cut short")

    def _nested_expression(self, end: int | None, *, listed: bool = False) -> Floats:
        """Evaluate an expression within brackets, where MATLAB's `end` has the given value."""
        if len(self._ends) >= MAX_NESTING:
            raise NotEvaluated(f"it nests deeper than the limit of {MAX_NESTING}")
        self._ends.append(end)
        found = self._expression(listed=listed)
        self._ends.pop()
        return found

    def _expression(self, least: int = 0, *, listed: bool = False) -> Floats:
        """Evaluate the next expression, up to an operator whose precedence is below `least`.

        `listed` is set within square brackets, where a blank before a sign starts the next element.
        """
        left = self._signed_operand(listed)
        while (level := _LEVEL_OF.get((token := self._tokens[-1])[1], -1)) >= least:
            if listed and token[1] in "+-" and token[0] and not self._tokens[-2][0]:
                break
            symbol, right = self._tokens.pop()[1], self._expression(level + 1, listed=listed)
            if symbol == ":":
                left = self._range(left, right, listed)
            elif (symbol == "*" and min(left.size, right.size) > 1) or (
                symbol == "/" and right.size > 1
            ):
                raise NotEvaluated("it multiplies or divides matrices")
            else:
                left = self._apply(_LEVELS[level][symbol], left, right)
        return left

    def _apply(self, operation: Any, left: Floats, right: Floats) -> Floats:
        """Apply an operation to two matrices element by element, if their sizes agree."""
        if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
            raise NotEvaluated("the sizes do not agree")
        self.spend(np.prod(np.maximum(left.shape, right.shape), dtype=float))
        return np.asarray(operation(left.astype(float), right.astype(float)))

    def _range(self, first: Floats, last: Floats, listed: bool) -> Floats:
        """Evaluate the rest of the range `first:last` or `first:step:last`, as a row vector."""
        step = np.ones((1, 1))
        if self._accept(":"):
            step, last = last, self._expression(_LEVEL_OF[":"] + 1, listed=listed)
        start, by, stop = map(scalar, (first, step, last))
        if not by or not np.isfinite(count := np.floor((stop - start) / by + 1e-10) + 1):
            raise NotEvaluated("its range has no end")
        self.spend(max(count, 0))
        return (start + by * np.arange(max(int(count), 0)))[None]

    def _signed_operand(self, listed: bool, *, powers: bool = True) -> Floats:
        """Evaluate the next operand with its leading signs, and its powers and transposes."""
        signs = list(iter(lambda: self._accept("+", "-", "~", "!"), ""))
        found = self._primary(listed)
        while powers and (symbol := self._accept("^", ".^", "'")):
            if symbol == "'":
                found = found.T
                continue
            exponent = self._signed_operand(listed, powers=False)
            if symbol == "^" and max(found.size, exponent.size) > 1:
                raise NotEvaluated("it takes the power of a matrix")
            found = self._apply(np.power, found, exponent)
        for sign in reversed(signs):
            operation = np.equal if sign in "~!" else np.subtract if sign == "-" else np.add
            found = self._apply(operation, np.zeros((1, 1)), found)
        return found

    def _primary(self, listed: bool) -> Floats:
        """Evaluate the next number, variable, constant, function call or bracketed expression."""
        end = self._ends[-1] if self._ends else None
        if self._accept("("):
            found = self._nested_expression(end)
            self._expect(")")
            return found
        if self._accept("["):
            return self._concatenation(end)
        if not (word := self._tokens[-1][1])[-1:].isalnum() and not word[:1].isalnum():
            self._expect("a value")
        self._tokens.pop()
        if re.match(r"\.?[0-9]", word):
            return np.full((1, 1), float(word.lower().replace("d", "e")))
        if word == "end" and end is not None:
            return np.full((1, 1), float(end))
        called = not (listed and self._tokens[-1][0]) and self._accept("(")
        if (matrix := self._variable(word)) is not None:
            return matrix[np.ix_(*self._subscripts(matrix.shape))] if called else matrix
        if called and word in _FUNCTIONS:
            argument = self._nested_expression(end)
            self._expect(")")
            self.spend(argument.size)
            return np.asarray(_FUNCTIONS[word](argument.astype(float)))
        if called and word in ("size", "zeros", "ones"):
            return self._call_with_two_arguments(word, end)
        if not called and word in _CONSTANTS:
            return np.full((1, 1), _CONSTANTS[word])
        raise NotEvaluated(f"{word[:40]} is not known")

    def _call_with_two_arguments(self, function: str, end: int | None) -> Floats:
        """Evaluate the arguments and the result of a call to `size`, `zeros` or `ones`."""
        first = self._nested_expression(end)
        self._expect(",")
        second = scalar(self._nested_expression(end))
        self._expect(")")
        if function == "size":
            if second not in (1, 2):
                raise NotEvaluated("a matrix has two dimensions")
            return np.full((1, 1), float(first.shape[int(second) - 1]))
        rows, columns = scalar(first), second
        if not (rows >= 0 and columns >= 0 and rows % 1 == columns % 1 == 0):
            raise NotEvaluated("a size must be a whole number")
        self.spend(max(rows, 1) * max(columns, 1))
        return np.full((int(rows), int(columns)), float(function == "ones"))

    def _concatenation(self, end: int | None) -> Floats:
        """Evaluate the elements up to the closing square bracket, and join them into one matrix."""
        rows: list[list[Floats]] = [[]]
        while not self._accept("]"):
            if self._accept(";"):
                rows.append([])
            elif not self._accept(","):
                rows[-1].append(self._nested_expression(end, listed=True))
                self.spend(rows[-1][-1].size)
        try:
            return np.block([row for row in rows if row]) if any(rows) else np.zeros((0, 0))
        except ValueError as error:
            raise NotEvaluated("the sizes do not agree") from error

    def _subscripts(self, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
        """Evaluate `rows, columns)` for a matrix of this shape, and return both counted from 0."""
        found = []
        for size, closing in zip(shape, ",)", strict=True):
            named = (
                np.arange(1.0, size + 1)
                if self._accept(":")
                else self._nested_expression(size).ravel()
            )
            if closing == "," and self._tokens[-1][1] == ")":
                raise NotEvaluated("a matrix needs both a row and a column")
            self._expect(closing)
            named = np.flatnonzero(named) + 1.0 if named.dtype == bool else named
            if not ((named >= 1) & (named <= size) & (named % 1 == 0)).all():
                raise NotEvaluated(f"a subscript is outside 1 to {size}")
            found.append(named.astype(np.int64) - 1)
        self.spend(len(found[0]) * len(found[1]))
        return found[0], found[1]


def scalar(value: Floats) -> float:
    """Return the only value of a matrix, or raise NotEvaluated if it has another size."""
    if value.size != 1:
        raise NotEvaluated(f"it gives {value.size:,} values in place of one")
    return float(value.item())
