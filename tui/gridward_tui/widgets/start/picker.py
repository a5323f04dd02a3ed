"""Browsing for a case."""

import asyncio
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical
from textual.message import Message
from textual.widgets import OptionList

from gridward.runs.execute import OTHER, USUAL, find_scenarios, locate, samples
from gridward_tui.widgets.dialogs import Prompt, reporting
from gridward_tui.widgets.text import MUTED, plain


class Entry(NamedTuple):
    path: Path
    name: str
    kind: str


class CasePicker(Vertical):
    """The picker lists the bundled samples and the contents of one folder."""

    BINDINGS = [
        Binding("o", "type_path", "Path", tooltip="Type or paste the path of a case or folder"),
        Binding("backspace", "up", "Up", tooltip="Go to the folder above"),
    ]

    @dataclass
    class Picked(Message):
        path: Path

    def __init__(self) -> None:
        super().__init__(classes="panel")
        self.border_title = "Case"
        self._folder, self._entries = Path.cwd(), list[Entry]()
        self._list = OptionList(compact=True)

    def compose(self) -> ComposeResult:
        yield self._list

    def on_mount(self) -> None:
        self._browse(self._folder, with_samples=True)

    @work(exclusive=True, group="browse")
    async def _browse(self, folder: Path, *, with_samples: bool = False) -> None:
        """List a folder's cases and subfolders, with the cursor on the folder that was left."""
        with reporting(self, "The folder does not open"):
            entries = await asyncio.to_thread(_entries, folder)
            bundled = [Entry(path, name, "sample") for name, path in samples().items()]
            self._entries = bundled + entries if with_samples else entries + bundled
            came_from = (i for i, entry in enumerate(self._entries) if entry.path == self._folder)
            self._list.set_options(
                plain(entry.name) + plain(f"  {entry.kind}", MUTED) for entry in self._entries
            )
            self._list.highlighted = next(came_from, 0)
            self._folder, self.border_subtitle = folder, plain(f"in {folder.name}/")

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self._choose(self._entries[event.option_index].path)

    @work(exclusive=True, group="choose")
    async def _choose(self, path: Path) -> None:
        """Pick a path as the case or, if it holds several cases, browse it."""
        if await asyncio.to_thread(_holds_several, path):
            self._browse(path)
        else:
            self.post_message(self.Picked(path))

    def action_up(self) -> None:
        self._browse(self._folder.parent)

    @work(group="menu")
    async def action_type_path(self) -> None:
        if name := await self.app.push_screen_wait(Prompt("A case, or a folder to browse")):
            with reporting(self, "The path does not open"):
                self._choose(locate(Path(name).expanduser()).absolute())


def _networks_in(folder: Path) -> int:
    """Count the network files in a folder."""
    try:
        return sum(file.suffix.lower() in USUAL for file in folder.iterdir())
    except OSError:
        return 0


def _holds_several(path: Path) -> bool:
    """Say whether a path is a folder or an archive to look into, and not one case."""
    try:
        if path.is_dir():
            return _networks_in(path) != 1
    except OSError:
        return False  # reading it as a case names the cause
    return len(find_scenarios(path)) > 1


def _entries(folder: Path) -> list[Entry]:
    """List the folder above, the subfolders and the case files of a folder or an archive."""
    above = [Entry(folder.parent, "../", "")] if folder.parent != folder else []
    if not folder.is_dir():
        return above + [Entry(path, path.name, "case") for path in find_scenarios(folder)]
    visible = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    folders = [
        Entry(path, f"{path.name}/", "case" if _networks_in(path) == 1 else "")
        for path in visible
        if path.is_dir()
    ]
    files = [
        Entry(path, path.name, "case")
        for path in visible
        if path.suffix.lower() in (*USUAL, *OTHER, ".zip") and path.is_file()
    ]
    return above + folders + files
