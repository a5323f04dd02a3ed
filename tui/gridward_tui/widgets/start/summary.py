"""A case's size, and what is wrong with its files."""

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from textual.content import Content
from textual.widgets import Static

from gridward.runs.execute import Inspection
from gridward.runs.store import Network
from gridward.runs.tables import CaseSize, counted
from gridward_tui.report.wording import case_facts
from gridward_tui.widgets.deck import Panel
from gridward_tui.widgets.text import BAD, GOOD, MUTED, WARNING, facts, lines, paragraph, plain

_MOST_PROBLEMS = 200
_WELCOME = """Is a grid secure against the loss of any element, and if not, what must move?

Pick a case or a sample with enter. Choose the question with 1 to 4, \
and the settings with tab. Then press g to go."""


class CaseSummary(Panel):
    def __init__(self) -> None:
        self._size_of, self._findings = Static(), Static(_WELCOME)
        self._levels = Static()
        super().__init__("Summary", self._size_of, self._findings, self._levels, id="case-summary")
        self._size_of.display = False

    def say(self, text: str) -> None:
        """Show a message in place of the summary."""
        self._fill("Summary", None, paragraph(text))

    def show(self, inspection: Inspection, size: CaseSize | None) -> None:
        """Show a case's size, and the errors, warnings and notes from reading it."""
        found = [
            *(plain("✗ error: ", BAD) + plain(str(each)) for each in inspection.errors),
            *(plain("! warning: ", WARNING) + plain(str(each)) for each in inspection.warnings),
            *(plain("· note: ", MUTED) + plain(each) for each in inspection.notes),
        ]
        if len(found) > _MOST_PROBLEMS:
            rest = f"and {len(found) - _MOST_PROBLEMS:,} more, which `gridward check` lists"
            found[_MOST_PROBLEMS:] = [plain(rest)]
        findings = lines(found) if found else plain("✓ No problems in the files.", GOOD)
        if size is None:
            self._fill("This case cannot be read", None, findings)
        else:
            files = "Files", " ".join(file.name for file in inspection.files.values())
            self._fill(size.case, facts([*case_facts(size), files]), findings)
        if inspection.case:
            self._levels.update(Group("", _by_voltage(inspection.case.network)))
        counts = {"error": len(inspection.errors), "warning": len(inspection.warnings)}
        self.border_subtitle = ", ".join(counted(n, word) for word, n in counts.items() if n)

    def _fill(self, title: str, size: RenderableType | None, findings: Content) -> None:
        """Replace the summary's title, its figures and its list of problems."""
        self.border_title, self.border_subtitle = plain(title), ""
        self._size_of.display = size is not None
        self._size_of.update(size or "")
        self._findings.update(findings)
        self._levels.update("")
        self.scroll_home(animate=False)


def _by_voltage(network: Network) -> Table:
    """Tabulate the buses, lines, load and capacity at each nominal voltage."""
    buses, units, branches = network.buses, network.generators, network.branches
    table = Table(box=None, pad_edge=False, header_style="dim")
    for heading in ("kV", "Buses", "Lines", "Load (MW)", "Units (MW)"):
        table.add_column(heading, justify="right")
    for kv in np.unique(buses.base_kv)[::-1]:
        at = buses.base_kv == kv
        counts = at.sum(), (at[branches.origin] & branches.on & branches.is_line).sum()
        load = (buses.load + buses.current_load).real[at].sum() * network.base_mva
        capacity = units.p_max[at[units.bus] & units.on].sum() * network.base_mva
        table.add_row(f"{kv:g}", *(f"{figure:z,.0f}" for figure in (*counts, load, capacity)))
    return table
