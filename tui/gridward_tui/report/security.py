"""The summary of an operator's study in words: its verdict, its figures and its caveats."""

from gridward.runs.store import Assessment, Security, Summary, key_figures
from gridward.runs.store import verdict as verdict
from gridward.runs.tables import counted, printable
from gridward_tui.report import wording

_CHANGES_NAMED = 6
_ENDINGS = {
    "time limit": "The search ran out of time: this is its best dispatch so far.",
    "stopped": "The search was stopped: this is its best dispatch so far.",
    "stalled": "The search stalled: it foresaw a gain, but found no step that gave it.",
    "failed solves": "Failed solves ended the search: this is its best dispatch so far.",
}


def headline(found: Security) -> tuple[wording.Tone, str]:
    """Return the verdict of an operator's study, with the tone to show it in."""
    words = verdict(found)
    is_doubtful = words.startswith("Not shown") or (found.secure and found.beyond_short_term)
    return "wary" if is_doubtful else "good" if found.secure else "bad", words


def short_verdict(
    result: Summary | Assessment | None, total: int
) -> tuple[wording.Tone, str] | None:
    """Return any run's verdict in a few words. `total` is its number of contingencies."""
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


def side_by_side(found: Security, before: Security | None) -> list[list[str]]:
    """Return the key figures as rows, beside those before securing if there are any."""
    if before is None:
        return [[name, value] for name, value in key_figures(found).items()]
    was = key_figures(before)
    rows = ([name, was.get(name, "-"), value] for name, value in key_figures(found).items())
    return [["", "Before", "After"], *rows]


def solver_facts(run: Assessment) -> list[tuple[str, str]]:
    """Return how the phases ended, and how many contingencies were skipped."""
    skipped = f"{run.skipped_contingencies:,}, each named in a warning"
    return wording.phases(run) + [("Skipped contingencies", skipped)] * bool(
        run.skipped_contingencies
    )


def lost_load(found: Security) -> str:
    """Say how many outages cut off load, and the most that any one does."""
    if not found.contingencies_losing_load:
        return "No outage drops load." * (found.base_found and not found.not_solved)
    count = found.contingencies_losing_load
    drop = f"{counted(count, 'outage')} drop{'s' * (count == 1)}"
    return f"{drop} load, at most {found.most_lost_load:,.1f} MW."


def changes(run: Assessment) -> str:
    """Say how the case was changed before it was studied, or return "" if it was not."""
    named = run.changes[:_CHANGES_NAMED]
    more = f"; and {len(run.changes) - len(named):,} more" * (len(run.changes) > len(named))
    return f"The case is changed: {printable('; '.join(named))}{more}." * bool(named)


def qualifications(run: Assessment) -> str:
    """Say what qualifies the verdict, such as a changed case or a search that was cut short."""
    sentences = [changes(run), _ENDINGS.get(run.phase1_ending or "", "") * run.base_found]
    if run.skipped_contingencies:
        sentences.append("The warnings say why the skipped contingencies could not be used.")
    if run.hunting_states:
        sentences.append(
            f"Tap changers or shunts hunted in {counted(run.hunting_states, 'state')}, and were "
            "stopped: the outages table names them."
        )
    if run.failed_solves:
        sentences.append(f"{counted(run.failed_solves, 'solve')} failed.")
    return " ".join(filter(None, sentences))


def facts(run: Assessment) -> list[tuple[str, str]]:
    """Return the names and values that follow the key figures of an operator's study."""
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
    return [*found, *_remedy_facts(run), ("Time", wording.duration(run.seconds))]


def _remedy_facts(run: Assessment) -> list[tuple[str, str]]:
    """Count the outages that remedies clear, and the load that they shed."""
    if run.insecure_before_remedies is None:
        return []
    by_kind = ", ".join(f"{count:,} by {kind}" for kind, count in (run.cleared_by or {}).items())
    cleared = sum((run.cleared_by or {}).values())
    shedding = f"after {counted(run.contingencies_shedding or 0, 'outage')}"
    shed = f"{shedding}: at most {run.most_shed_mw or 0:,.1f} MW"
    shed += f", and {run.shed_mw or 0:,.1f} MW in all"
    rows = [
        ("Insecure before remedies", f"{run.insecure_before_remedies:,}"),
        ("Cleared by a remedy", f"{cleared:,}{by_kind and ': '}{by_kind}"),
        ("Only the overloads cleared", _count_or_blank(run.overloads_cleared)),
        ("Only relieved", _count_or_blank(run.relieved)),
        ("Not searched for remedies", _count_or_blank(run.remedies_not_searched)),
        ("Load shed", shed if run.contingencies_shedding else "none"),
        ("Beyond the short-term limit", counted(run.beyond_short_term or 0, "outage")),
    ]
    return [row for row in rows if row[1]] + _against_prevention(run)


def _count_or_blank(count: int | None) -> str:
    return f"{count:,}" if count else ""


def _against_prevention(run: Assessment) -> list[tuple[str, str]]:
    """Compare a dispatch that relies on remedies with the one that does without them."""
    if run.command != "secure":
        return []
    if not (other := run.preventive):
        return [("Without remedies", "not determined, for lack of time")]
    moves, left = int(other["moves"]), int(other["insecure_contingencies"])
    takes = f"{counted(moves, 'move')} and {other['moved_mw']:,.1f} MW"
    saved = f"{counted(moves - (run.moves or 0), 'move')} and "
    saved += f"{other['moved_mw'] - (run.moved_mw or 0):z,.1f} MW"
    if "cost" in other and run.cost is not None and run.objective == "cost":
        takes, saved = wording.money(other["cost"]), wording.money(other["cost"] - run.cost)
    return [
        ("Without remedies", f"{takes}, with {counted(left, 'outage')} left insecure"),
        ("Remedies save", saved),
    ]
