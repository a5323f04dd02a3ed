"""The answer of `assess` and `secure` in words: the verdict, the violations, the moves."""

import shlex
import textwrap
from pathlib import Path

import gridward
from gridward.runs import store
from gridward.runs.store import Assessment, Security, Summary
from gridward.runs.tables import counted, printable
from gridward_tui.report import headroom, remedies, text, wording

_ENDINGS = {
    "time limit": "The search ran out of time: this is its best dispatch so far.",
    "stopped": "The search was stopped: this is its best dispatch so far.",
    "stalled": "The search stalled: it foresaw a gain, but found no step that gave it.",
    "failed solves": "Failed solves ended the search: this is its best dispatch so far.",
}


def verdict(found: Security) -> str:
    """One sentence."""
    outages = counted(found.contingencies, "outage")
    if not found.base_found:
        return f"The base case has no solution: {found.base_note}."
    if found.secure and found.insecure_before_remedies:
        needing = f"{found.insecure_before_remedies:,} of {outages}"
        late = f" For {found.beyond_short_term:,}, no remedy would come in time." * bool(
            found.beyond_short_term
        )
        return f"Secure with remedies: {needing} break a limit, and a remedy clears each.{late}"
    if found.secure:
        after = f" and after {'its' if found.contingencies == 1 else 'each of'} {outages}"
        return f"Secure: every limit is kept in the base case{after * bool(found.contingencies)}."
    faults = []
    if found.base_violations:
        faults.append(f"{counted(found.base_violations, 'violation')} in the base case")
    if found.insecure_contingencies:
        unsolvable = f" ({found.no_solution:,} with no solution)" * bool(found.no_solution)
        faults.append(f"{found.insecure_contingencies:,} of {outages}{unsolvable}")
        if found.insecure_before_remedies is not None:
            faults[-1] += f" after remedies, and {found.insecure_before_remedies:,} before"
    if isinstance(found, Assessment) and found.command == "secure":
        faults += found.units_beyond_limits[:1]
    unsolved = f"{found.not_solved:,} of {outages} not solved" * bool(found.not_solved)
    if isinstance(found, Assessment) and found.skipped_contingencies:
        skipped = f"{counted(found.skipped_contingencies, 'contingency')} of the list skipped"
        unsolved = "; ".join(filter(None, [unsolved, skipped]))
    if found.unsolved_islands:
        islands = f"{counted(found.unsolved_islands, 'lesser island')} with no solution left out"
        unsolved = "; ".join(filter(None, [unsolved, islands]))
    if faults:
        return f"Not secure: {', and '.join(faults)}{unsolved and '; '}{unsolved}."
    if not found.monitored_branches:
        return "Not shown to be secure: no branch is monitored, as none has a rating."
    return f"Not shown to be secure: {unsolved or 'the analysis is not finished'}."


def headline(found: Security) -> tuple[wording.Tone, str]:
    words = verdict(found)
    is_doubtful = words.startswith("Not shown") or (found.secure and found.beyond_short_term)
    return "wary" if is_doubtful else "good" if found.secure else "bad", words


def standing(result: Summary | Assessment | None, total: int) -> tuple[wording.Tone, str] | None:
    """The verdict of a run of any command in two or three words. `total` is its contingencies."""
    if result is None:
        return None
    if not result.base_found:
        return "bad", "no base case"
    tone = (
        headline(result) if isinstance(result, Assessment) else wording.headline(result, total)
    )[0]
    good = "secure" if isinstance(result, Assessment) else "secure as scored"
    if isinstance(result, Assessment) and result.secure and result.insecure_before_remedies:
        return tone, "secure with remedies"
    return tone, {"good": good, "wary": "not shown secure", "bad": "not secure"}[tone]


def change(before: Security, run: Assessment) -> str:
    """What securing did, in a sentence or two."""
    if not (before.base_found and run.base_found):
        return f"Before: {verdict(before)}"
    now, was = figures(run), figures(before)
    names = ["Base case"] * bool(before.base_violations) + ["Insecure outages", "Worst loading"]
    now["Insecure outages"] = f"{run.insecure_contingencies:,}"
    was["Insecure outages"] = f"{before.insecure_contingencies:,}"
    parts = (
        f"{name.lower()} {was[name]} → {now[name]}" for name in (*names, "Cost") if name in now
    )
    moved = f"{run.moved_mw or 0:,.1f} MW on {counted(run.units_moved or 0, 'unit')}"
    return f"Before → after: {', '.join(parts)}. Moved {moved}."


def side_by_side(found: Security, before: Security | None) -> list[list[str]]:
    """The figures by name, under a heading if there are two sets."""
    if before is None:
        return [[name, value] for name, value in figures(found).items()]
    was = figures(before)
    rows = ([name, was.get(name, "-"), value] for name, value in figures(found).items())
    return [["", "Before", "After"], *rows]


def solver_facts(run: Assessment) -> list[tuple[str, str]]:
    skipped = f"{run.skipped_contingencies:,}, each named in a warning"
    return wording.phases(run) + [("Skipped contingencies", skipped)] * bool(
        run.skipped_contingencies
    )


def lost_load(found: Security) -> str:
    if not found.contingencies_losing_load:
        return "No outage drops load." * (found.base_found and not found.not_solved)
    count = found.contingencies_losing_load
    drop = f"{counted(count, 'outage')} drop{'s' * (count == 1)}"
    return f"{drop} load, at most {found.most_lost_load:,.1f} MW."


def changes(run: Assessment) -> str:
    return f"The case is changed: {printable('; '.join(run.changes))}." * bool(run.changes)


def qualifications(run: Assessment) -> str:
    sentences = [changes(run), _ENDINGS.get(run.phase1_ending or "", "") * run.base_found]
    if run.skipped_contingencies:
        sentences.append("The warnings say why the skipped contingencies could not be used.")
    if run.worsened:
        sentences.append(
            f"Keeping the base case's limits has made {counted(run.worsened, 'limit')} worse "
            "after an outage than at the file's dispatch: the violations table flags each."
        )
    if run.hunting_states:
        sentences.append(
            f"Tap changers or shunts hunted in {counted(run.hunting_states, 'state')}, and were "
            "stopped: the outages table names them."
        )
    if run.failed_solves:
        sentences.append(f"{counted(run.failed_solves, 'solve')} failed.")
    return " ".join(filter(None, sentences))


def figures(found: Security) -> dict[str, str]:
    """Those that `secure` gives both before and after."""
    if not found.base_found:
        return {"Base case": "no solution"}
    unsolved = f", {found.not_solved:,} not solved" * bool(found.not_solved)
    low, high = found.lowest_voltage, found.highest_voltage
    return {
        "Base case": counted(found.base_violations, "violation")
        if found.base_violations
        else "within limits",
        "Insecure outages": f"{found.insecure_contingencies:,} of {found.contingencies:,}"
        + unsolved,
        "Violated limits": f"{found.violated_elements:,}",
        "Worst loading": "-" if found.worst_loading is None else f"{found.worst_loading:,.1f}%",
        "Voltages": f"{low:.4f} to {high:.4f} p.u." if low and high else "-",
    } | ({} if found.cost is None else {"Cost": wording.money(found.cost)})


def facts(run: Assessment) -> list[tuple[str, str]]:
    found = [("Monitored branches", f"{run.monitored_branches:,} of {run.branches:,}")]
    if run.base_lost_load:
        found.append(("Load cut off in the base case", f"{run.base_lost_load:,.1f} MW"))
    if run.pairs is not None:
        screened = f"{run.pairs_solved:,} solved, {run.pairs_screened_out:,} screened out"
        found.append(
            ("Pairs of outages", f"{run.pairs:,}: {screened}; {run.insecure_pairs:,} insecure")
        )
    if run.pairs_repeating:
        found.append(
            ("", f"{run.pairs_repeating:,} of those screened out repeat one outage's violations")
        )
    if run.moved_mw is not None and run.base_found:
        least = "least cost" if run.objective == "cost" else "least change"
        found.append(
            (
                "Moved",
                f"{run.moved_mw:,.1f} MW on {counted(run.units_moved or 0, 'unit')}, for {least}",
            )
        )
    if run.moves is not None and run.base_found:
        found.append(("Moves", f"{run.moves:,}"))
    if run.corrected_contingencies:
        found.append(
            ("Corrective moves", f"after {counted(run.corrected_contingencies, 'outage')}")
        )
    if run.unsecured_cost and run.cost is not None:
        added = run.cost - run.unsecured_cost
        share = f"{added / abs(run.unsecured_cost):z.3%} of the unsecured optimum"
        found.append(("Cost of security", f"{wording.money(added)}, {share}"))
    return [*found, *remedies.facts(run), ("Time", wording.duration(run.seconds))]


def summary(run: Assessment) -> str:
    opening = "\n".join(
        filter(None, [f"{printable(run.case)}: {verdict(run)}", qualifications(run)])
    )
    title = "Worst violations" + ", before any remedy" * (run.insecure_before_remedies is not None)
    worst = "\n  ".join([title, *map(printable, run.worst_violations)]) * bool(run.worst_violations)
    if not run.base_found:
        return opening
    rows = side_by_side(run, run.before)
    tables = text.grid(rows, [False] * len(rows[0])), text.grid(facts(run), [False, False])
    return "\n\n".join(filter(None, [opening, worst, lost_load(run), *tables]))


def answer(run: Assessment, folder: Path) -> str:
    """The summary, and for `secure` the first rows of its explanation."""
    sections, opened = [summary(run)], gridward.Run(folder)
    if run.command == "headroom" and run.base_found:
        standing = f"{printable(run.case)}, before anything is added: {verdict(run)}"
        sections = [f"{standing}\n{qualifications(run)}".strip(), *headroom.sections(run, opened)]
    if run.insecure_before_remedies:
        sections += remedies.sections(run, opened)
    if run.command == "secure" and run.base_found:
        element = "id" if store.Results(folder).case.network.described.ids else "element"
        left = opened.table("violated-elements").with_columns(
            "kind", element, "worst_outage", "loading", "voltage", "reason"
        )
        left = left.with_rows(row for row in left if row.reason != "a remedy clears it")
        left.title = "Violations that are left"
        binding = opened.table("binding").with_columns(
            "lost" if element == "element" else "outage", "kind", element, "shadow_price", "per"
        )
        shown = left, opened.table("moves"), opened.table("corrective-moves"), binding
        sections += map(text.titled, filter(None, shown))
    sections.append(text.warnings(run.warnings))
    if run.secured_file:
        files = (str(folder / name) for name in (run.native_file, run.secured_file) if name)
        sections.append(f"The dispatch is written to {' and '.join(files)}")
    if run.insecure_contingencies and run.insecure_before_remedies is None and not run.targets:
        sections.append("Add --remedies all to find what to do after each insecure outage.")
    if run.base_found:
        names = f"gridward report {shlex.quote(str(folder))} --table NAME prints a whole table: "
        sections.append(
            textwrap.fill(
                names + ", ".join(opened.table_names),
                100,
                break_on_hyphens=False,
                break_long_words=False,
            )
        )
    return "\n\n".join(filter(None, sections))
