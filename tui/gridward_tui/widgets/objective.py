"""The objective and its three parts, in full and as bars."""

from textual.content import Content
from textual.widget import Widget

from gridward.runs.store import Score
from gridward_tui.report.wording import money
from gridward_tui.widgets.text import MUTED, bar, lines, plain

_NAMES = "generation cost", "base penalty", "contingency penalty"


class ObjectivePanel(Widget):
    def __init__(self) -> None:
        super().__init__(classes="panel")
        self.border_title = "Objective"
        self._parts: tuple[float, float, float] | None = None
        self._caption = ""

    def show(self, parts: tuple[float, float, float] | None, caption: str) -> None:
        """Show the cost, the base penalty and the contingency penalty, each weighted and in $/h."""
        if (parts, caption) != (self._parts, self._caption):
            self._parts, self._caption = parts, caption
            self.border_subtitle = plain(caption if parts else "")
            self.refresh()

    def show_score(self, score: Score, count: int) -> None:
        """Show the parts of a score, and how many of the case's `count` contingencies it covers."""
        solved = f"with {score.contingencies:,} of {count:,} contingencies solved"
        parts = score.cost, score.base_penalty, score.contingency_penalty
        self.show(parts, "" if score.complete else solved)

    def render(self) -> Content:
        if self._parts is None:
            return plain(self._caption, MUTED)
        total, whole = sum(self._parts), sum(map(abs, self._parts)) or 1.0
        width = max(len(money(amount)) for amount in (total, *self._parts))
        found = [plain(f"{'Objective':<23}{money(total):>{width}}", "bold")]
        for name, amount in zip(_NAMES, self._parts, strict=True):
            share = abs(round(amount, 2)) / whole
            figures = plain(f"  {name:<21}{money(amount):>{width}}  {share:>7.2%}  ")
            found.append(
                figures + plain(bar(share, self.size.width - len(figures)), "$text-primary")
            )
        return lines(found)
