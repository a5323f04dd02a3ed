import math
import time
from dataclasses import replace

import pytest

from gridward.cluster.pool import Failure, InlinePool
from gridward.formats import read_case
from gridward.phase1.ranking import ranking
from gridward.phase2 import work
from gridward.phase2.fallbacks import Fallbacks
from gridward.phase2.sweep import Sweep
from gridward.recourse import Responder
from gridward.runs.store.snapshot import read_base
from real_runs import TINY, solved

CASE = read_case(TINY)


class Kept:
    layout = slots = None

    def __init__(self, seconds_each=0.0):
        self.outcomes, self._seconds_each = [], seconds_each

    def put(self, outcome, text):
        assert text is None
        self.outcomes.append(outcome)

    def seconds_to_write(self, entries):
        return entries * self._seconds_each


class WatchedPool(InlinePool):
    """Notes which contingencies each kind of work was given, and can fail one kind."""

    def __init__(self, failing=None):
        super().__init__()
        self.given, self._failing = {}, failing

    def map(self, do, items, **options):
        [kind] = do.args
        self.given[kind] = [task.position for task in items]
        if kind is self._failing:
            return super().map(lambda *_: Failure("hang", "it hung"), items, **options)
        return super().map(do, items, **options)


@pytest.fixture(scope="module")
def base():
    """The unsecured optimum, which leaves penalties."""
    return read_base(solved("acopf") / "base.npz")


@pytest.fixture
def _penalties_unsettle(monkeypatch):
    """The real fast path, which here leaves every response that has a penalty to Ipopt."""
    respond = Responder.respond

    def doubtful(*arguments):
        response = respond(*arguments)
        return replace(response, settled=response.score.penalty < 1)

    monkeypatch.setattr(Responder, "respond", doubtful)


def swept(base, pool, *, sink=None, done=(), fast_path=True, deadline=math.inf, stop=lambda: False):
    sweep = Sweep(CASE, base, sink or Kept(), lambda event: None, dict(done))
    sweep.solve(pool, fast_path=fast_path, deadline=deadline, should_stop=stop)
    sweep.close()
    assert sorted(sweep.outcomes) == list(range(len(CASE.contingencies)))
    return sweep.outcomes


@pytest.mark.usefixtures("_penalties_unsettle")
def test_the_fast_path_goes_by_rank_and_ipopt_gets_the_unsettled_costliest_first(base):
    pool, sink = WatchedPool(), Kept()
    outcomes = swept(base, pool, sink=sink)
    ranked = ranking(CASE.network, base.state, CASE.contingencies).tolist()
    assert pool.given[work.by_power_flow] == ranked
    first = sink.outcomes[: len(ranked)]
    unsettled = sorted((o for o in first if not o.settled), key=lambda o: -o.charges.penalty)
    assert unsettled
    assert pool.given[work.by_ipopt] == [outcome.position for outcome in unsettled]
    assert all(outcomes[o.position].charges.penalty <= o.charges.penalty for o in first)
    assert all(outcome.settled and not outcome.flag for outcome in outcomes.values())


def test_ipopt_alone_skips_the_fast_path_and_improves_on_every_fallback(base):
    pool = WatchedPool()
    outcomes, fallbacks = swept(base, pool, fast_path=False), Fallbacks(CASE, base.state)
    assert list(pool.given) == [work.by_ipopt]
    for position, outcome in outcomes.items():
        assert outcome.solved_by in ("smoothed", "restricted")
        assert outcome.charges.penalty < fallbacks.penalty[position]


def test_a_stop_gives_the_rest_their_fallbacks(base):
    sink = Kept()
    outcomes = swept(base, InlinePool(), sink=sink, stop=lambda: len(sink.outcomes) >= 3)
    unsolved = [outcome for outcome in outcomes.values() if outcome.flag == "unsolved"]
    assert len(unsolved) == len(outcomes) - 3
    fallbacks = Fallbacks(CASE, base.state)
    assert unsolved == [fallbacks.outcome(each.position, "unsolved") for each in unsolved]


def test_time_is_kept_back_for_writing_the_fallbacks(base):
    outcomes = swept(base, InlinePool(), sink=Kept(100), deadline=time.monotonic() + 500)
    assert {outcome.flag for outcome in outcomes.values()} == {"unsolved"}


@pytest.mark.usefixtures("_penalties_unsettle")
def test_a_failure_in_ipopt_keeps_the_fast_paths_answer_and_flags_it(base):
    pool = WatchedPool(failing=work.by_ipopt)
    outcomes = swept(base, pool)
    flagged = {k for k, outcome in outcomes.items() if outcome.flag == "hang"}
    assert flagged == set(pool.given[work.by_ipopt])
    assert all(outcomes[k].solved_by != "fallback" for k in flagged)


def test_what_is_done_is_not_done_again(base):
    pool, done = WatchedPool(), swept(base, InlinePool())
    del done[2]
    swept(base, pool, done=done)
    assert {k for given in pool.given.values() for k in given} == {2}
