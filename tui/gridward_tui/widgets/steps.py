"""An outage's problem and its remedy as lines of text."""

from textual.content import Content

from gridward.runs.tables import counted
from gridward_tui.report.remedies import Choice, Instructions
from gridward_tui.widgets.text import BAD, GOOD, MUTED, WARNING, lines, plain


def problem_lines(instructions: Instructions) -> Content:
    """Name the outage and its worst violation, with any warning about its remedy."""
    title = plain(f"After the loss of {instructions.title}", "bold")
    warning = [plain(f"! {instructions.warning}", WARNING)] * bool(instructions.warning)
    return lines([title, plain(f"✗ {instructions.problem}", BAD), *warning])


def step_lines(choice: Choice, most: int | None = None) -> Content:
    """List a remedy's numbered steps, or the first few, and then the state that they lead to."""
    steps = [plain(each, "bold") for each in choice.steps[:most]]
    if rest := len(choice.steps) - len(steps):
        steps.append(plain(f"and {counted(rest, 'more step')}", MUTED))
    mark, style = ("✓", GOOD) if choice.is_cleared else ("!", WARNING)
    return lines([*steps, plain(f"{mark} {choice.result}", style)])
