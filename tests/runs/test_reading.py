"""What the front ends read: the follower, the tables, the detail and what-if."""

import shlex
import shutil

import pytest

import gridward
from gridward.runs.execute.detached import resume_detached, start_detached
from gridward.runs.settings import Inputs, Plan, Settings
from gridward.runs.store.follower import Follower
from gridward.runs.store.history import earlier_runs
from gridward.runs.store.results import Results
from gridward.runs.tables import penalties
from real_runs import TINY, edited_tiny, solved
from shared_data import referee
from waiting import wait_for

pytestmark = pytest.mark.usefixtures("shared_cluster")


@pytest.fixture(scope="module")
def unsecured():
    return gridward.Run(solved("acopf"))


def ended(follower):
    wait_for(lambda: (follower.poll(), follower.status != "running")[1])
    return follower.status


def test_a_detached_run_is_followed_stopped_and_resumed(bench, monkeypatch):
    last = gridward.Run(solved()).table("contingencies").rows[-1].label
    for name, value in bench.environment({last: "wait"}).items():
        monkeypatch.setenv(name, value)
    plan = Plan("sweep", Inputs("tiny"), Settings(workers=1, seconds_per_contingency=60), solved())
    follower = Follower(start_detached(plan, bench.out))
    bench.wait_for_call(last)
    wait_for(lambda: (follower.poll(), follower.workers)[1])
    assert (follower.status, follower.timeline.stage.stage) == ("running", "sweep")
    results = Results(bench.out)
    wait_for(lambda: results.poll().outcomes)
    assert len(results.outcomes) < 8
    assert (earlier_runs()[0].path, earlier_runs()[0].status) == (bench.out, "running")

    follower.stop()
    assert ended(follower) == "stopped"
    assert len(results.poll().outcomes) == 8
    assert any(outcome.flag == "unsolved" for outcome in results.outcomes.values())

    bench.open_gate()
    resume_detached(bench.out)
    assert ended(follower) == "finished"
    assert not any(outcome.flag for outcome in results.poll().outcomes.values())
    assert results.ledger().score().objective == pytest.approx(follower.summary.objective)
    assert follower.summary.flagged == {}
    wait_for(lambda: not bench.processes())


def test_a_detached_run_that_is_refused_gives_the_cause(tmp_path):
    with pytest.raises(gridward.GridwardError, match="nowhere"):
        start_detached(Plan("solve", Inputs(tmp_path / "nowhere")), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_command_line_states_what_is_not_a_default_and_quotes_it():
    inputs = Inputs("my case; rm", con="a.con", areas=(1, 2), kinds=("line",), radial=False)
    settings = Settings(seconds_per_contingency=60.0, method="paper", workers=3, solution2=False)
    assert shlex.split(Plan("sweep", inputs, settings, "b.txt").command_line("-o")) == [
        *["gridward", "sweep", "my case; rm", "--base", "b.txt", "--out", "./-o", "--con", "a.con"],
        *["--area", "1", "--area", "2", "--kind", "line", "--no-radial"],
        *["--seconds-per-contingency", "60", "--workers", "3", "--no-solution2"],
    ]


@pytest.mark.parametrize("by", ["state", "kind", "area", "element"])
def test_each_breakdown_adds_up_to_the_penalty(unsecured, by):
    total = unsecured.summary.base_penalty + unsecured.summary.contingency_penalty
    assert total > 1000
    assert sum(r.penalty for r in unsecured.table(f"penalty-by-{by}")) == pytest.approx(total, 1e-5)


def test_an_element_leads_to_the_contingencies_that_hurt_it(unsecured):
    ledger = Results(unsecured.path).ledger()
    line = next(row for row in penalties.by_element(ledger) if row.element == "line 1-2 (1)")
    [cause] = penalties.violation_table(ledger, line.key)
    assert (cause.state, cause.penalty) == ("L_1_2_2", line.penalty)


def test_the_worst_contingencies_are_the_referees(unsecured):
    rows = {row.label: row for row in unsecured.table("contingencies")}
    for label, penalty in referee(TINY, unsecured.path)["worst"].items():
        assert rows[label].penalty == pytest.approx(penalty, abs=1e-3)


def test_the_cost_of_security_is_traced_to_units_and_contingencies():
    run = gridward.Run(solved())
    units = run.table("dispatch").rows
    assert units[0].unit == "unit 1 at bus 1"
    assert units[0].moved < -10
    added = run.summary.cost - run.summary.unsecured_cost
    assert sum(row.added_cost for row in units) == pytest.approx(added)
    assert run.table("security-causes").rows[0].label in ("L_1_2_1", "L_1_2_2")


def test_a_detail_is_the_same_with_and_without_solution2(unsecured, tmp_path):
    settings = Settings(workers=1, solution2=False)
    summary = gridward.sweep(TINY, tmp_path, settings, base=unsecured.path)
    assert not list(tmp_path.glob("solution2*"))
    assert summary.objective == pytest.approx(unsecured.summary.objective)
    for row in unsecured.table("contingencies"):
        stored, again = (r.contingency(row.label) for r in (unsecured, gridward.Run(tmp_path)))
        assert (stored.solved_again, again.solved_again) == (False, True)
        assert stored.penalty == pytest.approx(row.penalty, abs=1e-3)
        assert again.penalty == pytest.approx(row.penalty, rel=1e-5, abs=0.01)


def test_a_detail_shows_the_overload_and_the_units_that_moved(unsecured):
    [line, *_] = unsecured.contingency("L_1_2_1").branches
    assert line.branch == "line 1-2 (2)"
    assert line.before < 100 < line.after
    lost, *others = unsecured.contingency("G_1_1").generators
    assert (lost.unit, lost.state, lost.after) == ("unit 1 at bus 1", "lost", 0)
    assert sum(row.change for row in others) == pytest.approx(lost.before, rel=0.05)


def test_what_if_shows_lost_load_as_such():
    detail = gridward.Run(solved()).what_if("transformer 3-5 (1)", "transformer 4-6 (1)")
    assert detail.lost_load == pytest.approx(35 + 25)
    assert detail.worst_violation == "60.00 MW of load lost"
    assert {row.bus for row in detail.imbalances if row.kind == "lost load"} == {"bus 5", "bus 6"}


def test_an_unknown_name_is_answered_with_the_nearest():
    with pytest.raises(gridward.GridwardError, match=r"is it 'line 2-3 \(1\)'"):
        gridward.Run(solved()).what_if("line 2-3")


def test_a_case_without_costs_is_swept_and_reopens_when_its_inputs_have_gone(tmp_path):
    cut_off = "OPEN BRANCH FROM BUS 3 TO BUS 5 CIRCUIT 1\n"
    con = (cut_off, cut_off + "OPEN BRANCH FROM BUS 5 TO BUS 6 CIRCUIT 1\n")
    case = edited_tiny(tmp_path / "case", rop=None, con=con)
    with pytest.raises(gridward.GridwardError, match="no generation costs"):
        gridward.solve(case, tmp_path / "run")
    summary = gridward.sweep(case, tmp_path / "run", Settings(workers=1))
    assert (summary.feasible, summary.cost, summary.unsecured_cost) == (True, 0, None)
    assert summary.contingencies_losing_load == 1

    shutil.rmtree(case)
    run = gridward.Run(shutil.move(tmp_path / "run", tmp_path / "moved"))
    assert {r.label: r.lost_load for r in run.table("contingencies")}["T_3_5_1"] == 35
    assert {row.price for row in run.table("buses")} == {None}
    assert run.contingency("T_3_5_1").lost_load == 35


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Settings(time_limit="5"), "time limit: found '5'"),
        (lambda: Settings(workers=1.5), "workers: found 1.5"),
        (lambda: Settings(cluster=None), "cluster: found None"),
        (lambda: Settings(method="best"), "expected default, paper, admm or acopf"),
        (lambda: Inputs(None), "case: found None, expected a path"),
        (lambda: Inputs("tiny", max_kv="high"), "max kv: found 'high'"),
        (lambda: Inputs("tiny", areas="north"), "area: found 'north'"),
        (lambda: gridward.pyomo_model("tiny", response="exact"), "expected smooth or big-m"),
        (lambda: gridward.rank("tiny").with_columns("x"), "there are: rank, label"),
        (lambda: gridward.Run(solved()).what_if(["line 1-2 (1)"]), r"is it 'line 1-2 \(1\)'"),
    ],
)
def test_bad_arguments_raise_our_error(call, cause):
    with pytest.raises(gridward.GridwardError, match=cause):
        call()


def test_one_value_stands_for_a_list_of_one():
    assert Inputs("tiny", areas=1, kinds="line") == Inputs("tiny", areas=[1], kinds=["line"])
    assert hasattr(gridward.pyomo_model("tiny", "L_1_2_1"), "c1_v")


def test_every_public_name_loads():
    assert all(getattr(gridward, name) for name in gridward.__all__)
    with pytest.raises(AttributeError):
        gridward.launch  # noqa: B018
