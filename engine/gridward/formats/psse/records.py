"""This module reads PSS/E's free format.

Fields lie between commas or blanks, and records lie in sections that a `0` record closes.
"""

import re
from collections.abc import Iterator

from gridward.formats.problems import shown
from gridward.formats.source import Source
from gridward.formats.table import Record

_PLAIN_FIELD = r""" *+(?:'[^',]*+'|[^\s,'"/]*+) *+"""
_PLAIN_LINE = re.compile(rf"{_PLAIN_FIELD}(?:,{_PLAIN_FIELD})*+")
# A quote closes at a separator, so that a name can hold an apostrophe. Unquoted words run on
# over blanks up to a comma, as in `1, LINEAR 1, 10`.
_UNQUOTED = r"""[^\W\d][^,'"/]*+(?=,)|[^\s,'"/]++(?!['"])"""
_QUOTED = r"""'(?:''|[^']|'(?!'))*?'(?=[\s,/]|$)|"(?:""|[^"])*+"(?=[\s,/]|$)"""
_WITH_APOSTROPHE = r"""(?<=,)\s*+'[^',]*+'[^',/]++'(?=\s*+(?:[,/]|$))"""  # as 'ST JOHNS'  '
_QUOTED_TO_COMMA = r"""'.*?'(?=\s*+(?:[,/]|$))|[^\s,'"/][^,/]*+"""
_FIELD, _FIELD_TO_COMMA = (
    re.compile(rf"\s*+(?P<end>/|$)|(?P<field>{_WITH_APOSTROPHE}|\s*+(?:{field}|(?=,)))\s*+,?")
    for field in (f"{_QUOTED}|{_UNQUOTED}", _QUOTED_TO_COMMA)
)
_COMMENT = ("@!", "/")


def split_fields(text: str) -> list[str] | None:
    """Split a line into its fields, up to any comment. Return None if a quote is not closed."""
    if _PLAIN_LINE.fullmatch(text):
        return text.split(",")
    matches = _matched_fields(text)
    return None if matches is None else [match["field"].lstrip() for match in matches]


def field_spans(text: str) -> list[tuple[int, int]]:
    """Return where each field of `split_fields` starts and ends, without its blanks."""
    if _PLAIN_LINE.fullmatch(text):
        matches = list(re.finditer(r"(?P<field>[^,]*+),", f"{text},"))
    else:
        matches = _matched_fields(text) or []
    spans = []
    for match in matches:
        end = match.start("field") + len(match["field"].rstrip() or match["field"])
        spans.append((end - len(match["field"].strip()), end))
    return spans


def _matched_fields(text: str) -> list[re.Match[str]] | None:
    """Return a regular expression match for each field of a line, or None if a quote is open."""
    for pattern in (_FIELD, _FIELD_TO_COMMA):
        matches: list[re.Match[str]] = []
        position = 0
        while match := pattern.match(text, position):
            if match["end"] is not None:
                return matches
            matches.append(match)
            position = match.end()
    return None


class Records:
    """This class is a cursor over the records of a PSS/E file."""

    def __init__(self, source: Source, start: int = 0) -> None:
        self.source, self.position = source, start
        self.closing = ""
        """This line closed the last section."""
        self.quit = False
        """This flag is set once a `Q` record has declared all remaining sections empty."""
        self.cut: str | None = None
        """If the file has ended early, this names the first section that it ended in or before."""

    def section(self, name: str) -> Iterator[Record]:
        """Yield the records of the next section, up to the `0` or `Q` record that closes it."""
        self.closing = ""
        while not self.quit:
            if not self.peek():
                self.cut = self.cut or name
                return
            record = self._take_record()
            first = record[1][0].strip() if record[1] else ""
            if first in ("0", "Q", "q") and _only_words(record[1][1:]):
                self.closing, self.quit = self.source.lines[record[0] - 1], first != "0"
                return
            if first or any(map(str.strip, record[1])):
                yield record

    def continuation(self, name: str) -> Record:
        """Consume the next line of a record that has several.

        The line may be blank or start with 0.
        """
        lines = self.source.lines
        while self.position < len(lines) and lines[self.position].lstrip().startswith("@!"):
            self.position += 1
        if self.position < len(lines):
            return self._take_record()
        self.cut = self.cut or name
        return len(lines), []

    def peek(self) -> str:
        """Return the next line that is neither blank nor a comment, or "" at the file's end."""
        lines = self.source.lines
        while self.position < len(lines):
            if (text := lines[self.position].strip()) and not text.startswith(_COMMENT):
                return text
            self.position += 1
        return ""

    def truncation(self) -> str:
        """Return the message that says in which section the file was cut off."""
        return f"the file ends before the 0 that closes its {self.cut} data: it looks truncated"

    def _take_record(self) -> Record:
        """Consume the next line, and return its number and its fields."""
        text = self.source.lines[self.position]
        self.position += 1
        if (fields := split_fields(text)) is None:
            self.source.error(self.position, f"a quote is not closed in {shown(text)}")
            fields = text.split(",")
        return self.position, fields


def _only_words(fields: list[str]) -> bool:
    """Say whether these fields are empty, or are a comment that lacks its slash."""
    filled = [field.strip() for field in fields if field.strip()]
    return not filled or (
        filled[0][0].isalpha() and not any(f[0] in "+-.0123456789" for f in filled)
    )
