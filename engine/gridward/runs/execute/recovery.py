"""Recover what is intact in a damaged or half-written run folder, and make the rest again."""

import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gridward.errors import GridwardError
from gridward.events import Emit, Message
from gridward.files import write_whole
from gridward.formats import Inspection, NetworkFile
from gridward.formats.solution import Solution2Layout, read_solution1
from gridward.network import Case
from gridward.phase1.result import BaseSolution
from gridward.runs import inputs
from gridward.runs.changes import studied
from gridward.runs.execute.writer import intact_entries
from gridward.runs.store import Record, RunFolder, discard, snapshot


def recover_case(folder: RunFolder, record: Record) -> Case:
    """Return the run's case from its own copy or, failing that, from inputs that are unchanged.

    No rules have been applied to the case.
    """
    with suppress(GridwardError):
        if not folder.has_changed(folder.case, record):
            return snapshot.read_case(folder.case)
    snapshot.write_case(
        folder.case, case := studied(record.plan, _read_inputs_again(folder.case, record)).case
    )
    return case


def recover_original(folder: RunFolder, record: Record) -> bytes:
    """Return the network file, from the run's own copy or else from the unchanged input."""
    with suppress(OSError):
        if not folder.has_changed(folder.original, record):
            return folder.original.read_bytes()
    file = studied(record.plan, _read_inputs_again(folder.original, record)).file
    assert file
    if file.name != record.network_file:  # the first release kept a converted case as RAW text
        raise GridwardError(
            f"cannot resume: {folder.original} is missing or damaged. Start a new run"
        )
    write_whole(folder.original, file.data)
    return file.data


def recover_companions(
    folder: RunFolder, record: Record, original: NetworkFile
) -> dict[str, bytes]:
    """Return the companion files whose copies are missing, if the inputs still have them."""
    beside = folder.native if original.is_converted else folder.secured
    if missing := [role for role in record.companions if not beside(f".{role}").is_file()]:
        with suppress(GridwardError):
            found = _read_inputs_again(folder.original, record).companions
            return {role: found[role] for role in missing if role in found}
    return {}


def _read_inputs_again(lost: Path, record: Record) -> Inspection:
    """Read a run's inputs to replace the file `lost`. Refuse if they have changed or gone."""
    inputs.refuse_changed(record.digests, record.created)
    found = inputs.inspect_inputs(record.plan.inputs, operator=record.plan.is_operators)
    if found.case is None or not all(Path(name).is_file() for name in record.digests):
        raise GridwardError(
            f"cannot resume: {lost} is missing or damaged, and the inputs have gone: "
            f"{', '.join(record.digests)}. Restore them, or start a new run"
        )
    return found


def recover_base(folder: RunFolder, record: Record, case: Case, emit: Emit) -> BaseSolution | None:
    """Recover the base case from base.npz, or else solution1.txt, or else a sweep's input.

    Return None if the base case must be found anew.
    """
    with suppress(Exception):  # NumPy and zipfile raise many kinds of error for a damaged archive
        saved = None if folder.has_changed(folder.base, record) else snapshot.read_base(folder.base)
        if saved:
            return saved
    base = _base_from_solution1(folder, record, case)
    if base is None and (given := record.plan.base) is not None:
        if str(given) not in record.digests or not Path(given).is_file():
            raise GridwardError(
                f"cannot resume: the base case is missing or damaged in {folder.base.name} and in "
                f"{folder.solution1.name}, and {given} no longer holds it. Start a new run"
            )
        base = inputs.read_given_base(case, Path(given))
    if base is not None:
        if not record.base_id:  # the first release's outcomes do not name their base case
            discard(folder.outcomes)
        snapshot.write_base(folder.base, base)
        remedy = "the base case was read from its solution file; its prices may be lost"
    elif folder.base.exists() or folder.solution1.exists():
        remedy = "the base case is found again"
        if folder.solution1.exists():
            folder.logs.mkdir(exist_ok=True)
            shutil.copy(folder.solution1, folder.logs / "earlier-solution1.txt")
            remedy += ", and the last one is kept as logs/earlier-solution1.txt"
    else:
        return None
    emit(Message(f"{folder.base.name} is missing or damaged, so {remedy}", "warning"))
    return base


def _base_from_solution1(folder: RunFolder, record: Record, case: Case) -> BaseSolution | None:
    """Read the base case from an intact solution1.txt, or return None.

    Only a final base case will do, since phase I cannot go on from a state alone.
    """
    if record.base_done and not folder.has_changed(folder.solution1, record):
        with suppress(GridwardError, OSError):
            state = read_solution1(folder.solution1, case.network)
            return replace(inputs.unoptimised(case, state), **record.base_facts)
    return None


def solution2_is_intact(folder: RunFolder, record: Record, case: Case) -> bool:
    """Say whether a finished run's solution2.txt is still as it was written, by reading it all."""
    if record.plan.command not in ("solve", "sweep") or not record.plan.settings.solution2:
        return True
    layout = Solution2Layout(case)
    with suppress(OSError), folder.solution2.open("rb") as file:
        whole = intact_entries(folder, record.base_id, layout, file)
        return len(whole) == record.contingencies and file.seek(0, 2) == layout.size
    return False
