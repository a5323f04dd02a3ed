"""Text for the screen. Whatever comes from a file or a user goes through `plain`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rich.table import Table
from rich.text import Text
from textual.content import Content
from textual.widgets import Static

from gridward.runs.tables import printable
from gridward_tui.report.wording import OVERLOADED as OVERLOADED
from gridward_tui.report.wording import Tone

GOOD, WARNING, BAD, MUTED = "$text-success", "$text-warning", "$text-error", "dim"
_EIGHTHS = " ▏▎▍▌▋▊▉"


def plain(text: str, style: str = "") -> Content:
    """Return text as it is, never read as markup, and with control characters spelt out."""
    return Content.styled(printable(text), style) if style else Content(printable(text))


def paragraph(text: str, style: str = "") -> Content:
    """Return a message of several lines as plain text."""
    return lines(plain(line, style) for line in text.split("\n"))


def lines(parts: Iterable[Content]) -> Content:
    """Join pieces of text, one on each line."""
    return Content("\n").join(parts)


def toned(tone: Tone, text: str) -> Content:
    """Return a verdict in the colour of its tone, with a mark that says the same."""
    mark, colour = {"good": ("✓", GOOD), "wary": ("!", WARNING), "bad": ("✗", BAD)}[tone]
    return plain(f"{mark} {text}", f"bold {colour}")


def facts(pairs: Iterable[Sequence[str]]) -> Table:
    """Lay out names and values in two columns."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for name, value in pairs:
        grid.add_row(Text(name), Text(printable(value)))
    return grid


def bar(fraction: float, width: int) -> str:
    """Draw a bar that is filled to a fraction of its width. Any amount above zero shows."""
    eighths = max(round(min(fraction, 1) * width * 8), 1) if fraction > 0 and width > 0 else 0
    return ("█" * (eighths // 8) + _EIGHTHS[eighths % 8].strip()).ljust(width)


def loading_bar(percent: float, width: int) -> tuple[str, str, str]:
    """Draw a loading as the part up to the limit, the limit's mark, and the part up to 150%."""
    within = round((width - 1) * 2 / 3)
    beyond = bar((percent - 100) / 50 * (percent > OVERLOADED), width - 1 - within)
    return bar(percent / 100, within), "│", beyond[:-1] + "▶" if percent > 150 else beyond


def short_path(path: Path) -> str:
    """Return a path relative to the working folder if it lies below that, or else whole."""
    here = Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


class Note(Static):
    """A note holds text that is set often. It is redrawn only if the text has changed."""

    @property
    def shown(self) -> Content:
        return self.content if isinstance(self.content, Content) else Content()

    def show(self, content: Content) -> None:
        """Replace the note's text, unless it is the same."""
        if not content.is_same(self.shown):
            height = self.styles.height
            self.update(content, layout=height is None or height.is_auto)
