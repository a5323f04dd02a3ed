"""The journal of a headroom study has a line for each target that is done."""

from contextlib import suppress
from pathlib import Path

from gridward.runs.store.json_files import Tail, json_line
from gridward.studies.headroom.found import Headroom


def headroom_line(base_id: str, target: int, found: Headroom) -> bytes:
    """Encode one target's headroom as a line of the journal."""
    return json_line({"base": base_id, "target": target, "headroom": found})


def read_headrooms(journal: Path, base_id: str) -> dict[int, Headroom]:
    """Return the journal's headrooms that belong to this base case, by their targets' indices."""
    found = {}
    for entry in Tail(journal).read():
        if entry.get("base") == base_id:
            with suppress(KeyError, TypeError, ValueError):
                found[entry["target"]] = Headroom.from_json(entry["headroom"])
    return found
