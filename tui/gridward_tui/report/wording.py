"""These functions put a run's status and figures into the words that every front end uses."""

import math
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from gridward.runs import store, tables
from gridward.runs.store import Score, Summary
from gridward.runs.tables import counted

if TYPE_CHECKING:
    from gridward.events import Stage, StageStarted

Tone = Literal["good", "wary", "bad"]

STAGES: "dict[Stage, str]" = {
    "cluster": "starting the cluster",
    "base": "base case",
    "screening": "screening",
    "admm": "ADMM",
    "sweep": "sweep",
    "writing": "writing",
}
NOTHING_LOST = "nothing: the base case"
OVERLOADED = 100.1  # %, with the tolerance
_LEAST_BASE_PENALTY = 0.5  # $/h: a kilowatt, weighted
_ENDINGS = {
    "time limit": "ran out of time",
    "stopped": "was stopped",
    "stalled": "stalled",
    "failed solves": "was ended by failed solves",
}
_FLAGS = {
    "unsolved": "went unsolved",
    "failed": "had a solve fail",
    "error": "met an error",
    "crash": "crashed a worker",
    "hang": "hung a worker",
}


def money(amount: float) -> str:
    return f"{amount:z,.2f} $/h"


def duration(seconds: float) -> str:
    """Format a time in seconds, in minutes and seconds, or in hours and minutes."""
    if seconds < 100:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def stage_name(started: "StageStarted") -> str:
    name = STAGES.get(started.stage, started.stage)
    return f"{name} ({started.detail})" if started.detail else name


def stage(follower: "store.Follower") -> str:
    """Say which stage a live run is in, with its progress, its rate and the time left."""
    timeline = follower.timeline
    if timeline.stage is None:
        return "starting"
    words = stage_name(timeline.stage)
    if timeline.stage.stage == "admm" and timeline.admm:
        last = timeline.admm[-1].event
        return f"{words}: outer {last.outer}, inner {last.inner}, residual {last.residual:.1e} p.u."
    if progress := timeline.progress:
        words += f": {progress.done:,}/{progress.total:,}"
    if timeline.rate and timeline.eta:
        _, used, limit = follower.time_used or (0, 0.0, math.inf)
        limited = timeline.stage.stage != "writing"
        left = min(timeline.eta, limit - used) if limited else timeline.eta
        words += f", {timeline.rate:,.{int(timeline.rate < 10)}f}/s, {duration(max(left, 0))} left"
    return words


def verdict(score: Score, base_found: bool = True) -> str:
    """Say in one sentence whether a competition solution is feasible, and what qualifies that."""
    if not base_found or (isinstance(score, Summary) and not score.base_found):
        ending = score.phase1_ending if isinstance(score, Summary) else ""
        cause = "the case's own dispatch has no power flow solution" if ending is None else ""
        cause = f"phase I {_ENDINGS.get(ending, ending)}" if ending else cause
        return f"No base case was found{cause and ': '}{cause}. The figures are not a solution's."
    if not score.feasible:
        return f"Infeasible: {score.hard_constraint} is off by {score.max_hard_violation:.2g} p.u."
    contingencies = counted(score.contingencies, "contingency")
    if not score.complete and not score.contingencies:
        return "Feasible base case. No contingency has been swept, so the objective counts none."
    if not score.complete:
        return f"Feasible base case. The objective counts the {contingencies} swept so far."
    if isinstance(score, Summary) and score.flagged:
        return f"Feasible, but {_flags(score.flagged)}."
    if not score.contingencies:
        return "Feasible in the base case; the case has no contingencies."
    every = "its" if score.contingencies == 1 else "all"
    return f"Feasible in the base case and in {every} {contingencies}."


def headline(score: Score, total: int, base_found: bool = True) -> tuple[Tone, str]:
    """Say whether a competition solution is secure. `total` is the number of contingencies."""
    if not base_found or (isinstance(score, Summary) and not score.base_found):
        return "bad", verdict(score, base_found)
    faults = ["the base case"] if score.base_penalty >= _LEAST_BASE_PENALTY else []
    every = counted(total, "contingency")
    if score.contingencies_with_penalty:
        faults.append(f"{score.contingencies_with_penalty:,} of {every}")
    unsolved = total - score.contingencies
    unsolved += score.flagged.get("unsolved", 0) if isinstance(score, Summary) else 0
    rest = f"{unsolved:,} of {every} not solved" * bool(unsolved)
    if faults:
        where = ", and in ".join(faults)
        return "bad", f"Not secure: overloads or imbalances in {where}{rest and '; '}{rest}."
    if not score.feasible:
        return "bad", verdict(score)
    if rest:
        return "wary", f"Not shown to be secure: {rest}."
    after = f" or in {'its' if total == 1 else 'any of'} {every}" * bool(total)
    return "good", f"Secure as scored: no overload or imbalance in the base case{after}."


def remainder(score: Score) -> str:
    """Say where a feasible solution still carries a penalty, or return "" if nowhere."""
    places = ["the base case"] if score.base_penalty >= _LEAST_BASE_PENALTY else []
    if score.contingencies_with_penalty:
        places.append(counted(score.contingencies_with_penalty, "contingency"))
    where = " and ".join(places)
    return where and f"Overloads or imbalances remain in {where}, priced in the objective."


def not_physical(score: Score, folder: Path) -> str:
    """Warn that a state with an imbalance is not physical, or return "" if there is none."""
    if score.penalty_by_kind["p"] + score.penalty_by_kind["q"] < _LEAST_BASE_PENALTY:
        return ""
    case = store.RunFolder(folder).read_record().plan.inputs.case
    command = shlex.join(["gridward", "assess", str(case), "--base", str(folder)])
    return (
        f"A state with an imbalance is not a physical state. For real flows and voltages: {command}"
    )


def shortfalls(score: Score) -> str:
    """Say which phases ended early and how many solves failed, or return "" if none did."""
    if not isinstance(score, Summary):
        return ""
    endings = {"I": score.phase1_ending if score.base_found else None, "II": score.phase2_ending}
    sentences = [
        f"Phase {phase} {_ENDINGS[ending]}."
        for phase, ending in endings.items()
        if ending in ("time limit", "failed solves")
    ]
    if score.failed_solves:
        sentences.append(f"{counted(score.failed_solves, 'solve')} failed.")
    return " ".join(sentences)


def flags(score: Score) -> str:
    """Say how many contingencies were not solved in full, or return "" if all were."""
    return f"{_flags(score.flagged)}." if isinstance(score, Summary) and score.flagged else ""


def objective(score: Score) -> list[tuple[str, str]]:
    """Return the objective and its three parts, as names and aligned amounts."""
    amounts = {
        "Objective": score.objective,
        "  generation cost": score.cost,
        "  base penalty": score.base_penalty,
        "  contingency penalty": score.contingency_penalty,
    }
    width = max(len(money(amount)) for amount in amounts.values())
    return [(name, money(amount).rjust(width)) for name, amount in amounts.items()]


def qualifications(score: Score) -> str:
    """Say what ended early, what failed, and where a penalty remains."""
    return " ".join(filter(None, [shortfalls(score), remainder(score)]))


def how_to_resume(folder: Path) -> str:
    return f"to go on, run gridward resume {shlex.quote(str(folder))}"


def facts(score: Score) -> list[tuple[str, str]]:
    """Return the names and values that follow a competition run's objective."""
    found = [("Largest hard violation", f"{score.max_hard_violation:.2g} p.u.")]
    if score.base_lost_load:
        found.append(("Load lost in the base case", f"{score.base_lost_load:,.2f} MW, in islands"))
    if score.contingencies_losing_load:
        found.append(("Contingencies that lose load", f"{score.contingencies_losing_load:,}"))
    if not isinstance(score, Summary):
        return found
    if score.unsecured_cost:
        added = score.cost - score.unsecured_cost
        share = f"{added / abs(score.unsecured_cost):z.3%} of the unsecured optimum"
        found.append(("Cost of security", f"{money(added)}, {share}"))
    if score.solved_by:
        ways = sorted(score.solved_by.items(), key=lambda way: -way[1])
        found.append(("Solved by", ", ".join(f"{way} {count:,}" for way, count in ways)))
    return found + phases(score)


def phases(run: "Summary | store.Assessment") -> list[tuple[str, str]]:
    """Return how each phase ended and how many solves each solver made, as names and values."""
    found = []
    if run.solvers:
        solves = ", ".join(f"{name} {count:,}" for name, count in run.solvers.items())
        found.append(("Nonlinear solves", solves))
    if run.converged is not None:
        ending = "converged" if run.converged else "ended before it converged"
        ending = _ENDINGS.get(run.phase1_ending or "", ending)
        found.append(("Phase I", f"{duration(run.phase1_seconds)}, {ending}"))
    if run.contingencies:
        ending = _ENDINGS.get(run.phase2_ending or "", run.phase2_ending or "")
        found.append(("Phase II", f"{duration(run.phase2_seconds)}{ending and ', '}{ending}"))
    if run.failed_solves:
        found.append(("Failed solves", f"{run.failed_solves:,}"))
    return found


def case_facts(size: "tables.CaseSize") -> list[tuple[str, str]]:
    """Return the size of a case as names and values."""
    islands = f", {size.islands} islands" * (size.islands > 1)
    cut_off = f", {size.base_lost_load:,.0f} MW cut off" * bool(size.base_lost_load)
    return [
        ("Buses", f"{size.buses:,} in {counted(size.areas, 'area')}{islands}"),
        ("Branches", f"{counted(size.lines, 'line')}, {counted(size.transformers, 'transformer')}"),
        ("Generators", f"{size.generators:,} running, {size.capacity:,.0f} MW"),
        ("Load", f"{size.load:,.0f} MW{cut_off}"),
        ("Contingencies", f"{size.contingencies:,}"),
    ]


def _flags(flagged: Mapping[str, int]) -> str:
    """Say how many contingencies carry each flag, such as "2 contingencies went unsolved"."""
    return " and ".join(
        f"{counted(count, 'contingency')} {_FLAGS.get(flag, flag)}"
        for flag, count in flagged.items()
    )
