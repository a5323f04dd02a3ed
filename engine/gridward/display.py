"""Text for a terminal and HTML for a notebook, in which a name from a file can only be text."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

Facts = Sequence[tuple[str, str]]


def printable(text: str) -> str:
    """Spell out each control character of the text, so that it cannot act on a terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def grid(rows: Iterable[Sequence[str]], right: Sequence[bool]) -> str:
    """Lay out rows of cells in columns. `right` says which columns are aligned to the right."""
    cells = [[*map(printable, row)] for row in rows]
    widths = [max(map(_terminal_width, column)) for column in zip(*cells, strict=True)]

    def padded(cell: str, width: int, to_right: bool) -> str:
        blanks = " " * (width - _terminal_width(cell))
        return blanks + cell if to_right else cell + blanks

    return "\n".join("  ".join(map(padded, row, widths, right)).rstrip() for row in cells)


def _terminal_width(text: str) -> int:
    if text.isascii():
        return len(text)
    spacing = (each for each in text if unicodedata.category(each) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in spacing)


def html_grid(
    caption: str, headings: Sequence[str], rows: Iterable[Sequence[str]], right: Sequence[bool]
) -> str:
    """Return rows of cells as an HTML table. Without headings, the table has no heading row."""

    def html_row(tag: str, cells: Sequence[str]) -> str:
        aligned = zip(cells, ("right" if each else "left" for each in right), strict=False)
        parts = (f'<{tag} style="text-align:{to}">{_as_html(cell)}</{tag}>' for cell, to in aligned)
        return f"<tr>{''.join(parts)}</tr>"

    body = "".join(html_row("td", row) for row in rows)
    head = f"<thead>{html_row('th', headings)}</thead>" if headings else ""
    # The classes keep a notebook from typesetting the text between two dollar signs.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<b>{_as_html(caption)}</b><table>{head}<tbody>{body}</tbody></table></div>"


def _as_html(text: str) -> str:
    return escape(printable(text)).replace("$", "<span>$</span>")


class Readable:
    """A result that prints as a headline and a few named figures, in a terminal or a notebook."""

    def _headline_and_facts(self) -> tuple[str, Facts]:
        raise NotImplementedError

    def __str__(self) -> str:
        headline, facts = self._headline_and_facts()
        figures = grid((("", *each) for each in facts), [False] * 3)
        return "\n".join(filter(None, [printable(headline), figures]))

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, _is_cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        headline, facts = self._headline_and_facts()
        return html_grid(headline, (), facts, [False, False])
