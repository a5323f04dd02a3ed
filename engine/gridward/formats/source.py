"""This module decodes an input file to lines of text, however the file was saved."""

import codecs
from dataclasses import dataclass
from typing import NamedTuple

from gridward.formats.limits import MAX_LINE_LENGTH, MAX_LINES
from gridward.formats.problems import Findings, InputError

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Editors put these characters in place of a blank, a minus sign or nothing.
_LOOKALIKES = {"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}
INVISIBLE = frozenset(odd for odd, plain in _LOOKALIKES.items() if not plain)


class Span(NamedTuple):
    """A span is a run of characters in a line. Lines count from 1, and characters from 0."""

    line: int
    start: int
    end: int


@dataclass(frozen=True)
class Source:
    """A source holds the lines of one input file, and reports problems under that file's name."""

    name: str
    lines: list[str]
    findings: Findings

    @classmethod
    def decode(cls, name: str, data: bytes, findings: Findings) -> "Source":
        """Decode a file's bytes to lines, and refuse binary data or text beyond the size limits."""
        text = _decoded_text(name, data, findings).rstrip("\x1a\0\r\n \t")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError.at(name, line, "expected text, found binary data (a NUL byte)")
        if not text.isascii():
            for odd, plain in _LOOKALIKES.items():
                text = text.replace(odd, plain)
        # `splitlines` would also break at characters that code pages use within names.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if text.count("\n") >= MAX_LINES:
            raise InputError.at(name, None, f"has more than the limit of {MAX_LINES:,} lines")
        lines = text.split("\n") if text else []
        if len(longest := max(lines, key=len, default="")) > MAX_LINE_LENGTH:
            message = f"the line is longer than the limit of {MAX_LINE_LENGTH:,} characters"
            raise InputError.at(name, lines.index(longest) + 1, message)
        return cls(name, lines, findings)

    @property
    def operator(self) -> bool:
        """Say whether the file is read for the operator's rules, and not for the competition's."""
        return self.findings.operator

    def error(self, line: int | None, message: str) -> None:
        """Record an error at a line of this file, and let reading go on."""
        self.findings.error(self.name, line, message)

    def warn(self, line: int | None, message: str) -> None:
        self.findings.warn(self.name, line, message)

    def note(self, message: str) -> None:
        """Record a note for the user, such as a default that was used."""
        self.findings.notes.append(message)

    def refusal(self, line: int | None, message: str) -> InputError:
        """Create the error to raise when the rest of this file cannot be understood."""
        return InputError.at(self.name, line, message)


def encoded_parts(data: bytes) -> tuple[bytes, bytes, bytes, str]:
    """Split a file into the bytes before its text, the text, and the bytes after the text.

    The fourth result is the name of the text's encoding.
    """
    if encoding := _wide_encoding(data):
        body = data.removesuffix(b"\x1a" * (len(data) % 2))
        return b"", body, data[len(body) :], encoding
    body, encoding = data.removeprefix(codecs.BOM_UTF8), "utf-8"
    try:
        body.decode()
    except UnicodeDecodeError:
        encoding = "cp1252"
    return data[: len(data) - len(body)], body, b"", encoding


def _decoded_text(name: str, data: bytes, findings: Findings) -> str:
    """Decode a file's bytes in the detected encoding, and refuse damaged Unicode text."""
    _, body, _, encoding = encoded_parts(data)
    if encoding == "cp1252":
        findings.notes.append(f"{name} is not UTF-8: its names are read as Windows-1252.")
        return body.decode(encoding, errors="replace")
    try:
        return body.decode(encoding)
    except UnicodeDecodeError as error:
        message = f"starts as {encoding[:6].upper()} text but is damaged at byte {error.start:,}"
        raise InputError.at(name, None, message) from error


def _wide_encoding(data: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 encoding that a file's first bytes show, or None."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:16:2], data[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None
