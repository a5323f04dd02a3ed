"""This module edits a text file, and keeps its encoding, its line ends and every other byte."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridward.formats.source import INVISIBLE, Span, encoded_parts
from gridward.formats.table import Table


class Edit(NamedTuple):
    """An edit is a new value for one field, in the file's units."""

    table: Table
    row: int
    column: int
    value: float


@dataclass(frozen=True)
class Text:
    """This class holds a decoded file in a form that encodes back to the same bytes."""

    head: bytes
    encoding: str
    pieces: list[str]
    """The pieces are the file's lines and line ends, in turn."""
    tail: bytes

    @classmethod
    def of(cls, data: bytes) -> "Text":
        """Decode a file's bytes, and keep its encoding and its line ends for writing it back."""
        head, body, tail, encoding = encoded_parts(data)
        text = body.decode(encoding, "surrogateescape")
        return cls(head, encoding, re.split(r"(\r\r\n|\r\n|\r|\n)", text), tail)

    @property
    def line_end(self) -> str:
        return self.pieces[1] if len(self.pieces) > 1 else "\n"

    def replaced(self, replacements: Mapping[Span, str]) -> bytes:
        """Return the file's bytes with the text of each span replaced.

        Spans count only the characters that a `Source` keeps.
        """
        by_line = defaultdict(list)
        for span in sorted(replacements):
            by_line[span.line].append(span)
        pieces = self.pieces.copy()
        for line, spans in by_line.items():
            text, parts, done = pieces[2 * line - 2], [], 0
            place = [at for at, letter in enumerate(text + " ") if letter not in INVISIBLE]
            for span in spans:
                parts += [text[done : place[span.start]], replacements[span]]
                done = place[span.end]
            pieces[2 * line - 2] = "".join([*parts, text[done:]])
        return self.head + "".join(pieces).encode(self.encoding, "surrogateescape") + self.tail


def written_like(old: str, value: float) -> str:
    """Format a number in full, with no fewer decimals than the text `old` that it replaces."""
    decimals = len(plain[1]) if (plain := re.fullmatch(r"[-+]?\d*\.(\d{1,12})", old)) else 0
    return np.format_float_positional(value, trim="k", min_digits=decimals).rstrip(".")
