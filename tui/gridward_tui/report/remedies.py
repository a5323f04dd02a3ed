"""The remedies in words: how many outages they clear, and what to do after the worst."""

import textwrap
from collections import defaultdict
from typing import Any

import gridward
from gridward.runs import store
from gridward.runs.store import Assessment
from gridward.runs.tables import counted, printable
from gridward_tui.report import text, wording

_SHOWN = 5  # outages of each kind
_MOST_STEPS_SHOWN = 8


def facts(run: Assessment) -> list[tuple[str, str]]:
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
        ("Only the overloads cleared", _if_any(run.overloads_cleared)),
        ("Only relieved", _if_any(run.relieved)),
        ("Not searched for remedies", _if_any(run.remedies_not_searched)),
        ("Load shed", shed if run.contingencies_shedding else "none"),
        ("Beyond the short-term limit", counted(run.beyond_short_term or 0, "outage")),
    ]
    return [row for row in rows if row[1]] + _against_prevention(run)


def _if_any(count: int | None) -> str:
    return f"{count:,}" if count else ""


def _against_prevention(run: Assessment) -> list[tuple[str, str]]:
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


def sections(run: Assessment, opened: "gridward.Run") -> list[str]:
    """Return the steps after the worst outages, and the outages that need more than a remedy."""
    outages = sorted(
        (row for row in opened.table("outages") if row.remedy), key=lambda r: -r.severity
    )
    late = opened.table("outages").with_rows(row for row in outages if row.beyond_short_term)
    left = late.with_rows(row for row in outages if row.remedy != "cleared")
    late = late.headed("Beyond the short-term limit, so that there is no time for a remedy")
    left = left.headed("Not cleared", remedy="Best found")
    shown = (
        late.with_columns("label", "worst"),
        left.with_columns("label", "worst", "remedy", "loading_after_remedy"),
    )
    where = f"Each outage with its remedy is in {store.RunFolder(opened.path).remedied}"
    return [_steps(opened), *(text.titled(each, _SHOWN) for each in shown if each), where]


def _steps(opened: "gridward.Run") -> str:
    plans, steps, lines = (
        opened.table("remedy-plans").rows,
        defaultdict[int, dict[int, Any]](dict),
        [],
    )
    for row in opened.table("remedies"):
        steps[row.position].setdefault(row.step, row)
    for plan in plans[:_SHOWN]:
        lines.append(f"After {plan.outage}: {plan.problem}")
        own = [*steps[plan.position].values()]
        lines += (
            f"  {row.step}. {row.instruction}" + f" [{row.where}]" * bool(row.where)
            for row in own[:_MOST_STEPS_SHOWN]
        )
        lines += [f"  and {len(own) - _MOST_STEPS_SHOWN:,} more"] * (len(own) > _MOST_STEPS_SHOWN)
        lines += [f"  This cuts off {plan.tripped:,.1f} MW of generation."] * bool(plan.tripped)
        after = f", and the worst loading is {plan.loading_after or 0:,.1f}%"
        result = f"{plan.left} is left" if plan.left else f"no violation is left{after}"
        lines.append(f"  Then {result}.")
    extent = f" (the worst {_SHOWN} of {len(plans):,} outages)" * (len(plans) > _SHOWN)
    body = textwrap.indent("\n".join(map(printable, lines)), "  ")
    return f"What to do{extent}\n{body}" if lines else ""
