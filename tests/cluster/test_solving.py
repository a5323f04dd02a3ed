"""One competition scenario, solved on every kind of cluster with the local run's score."""

import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import gridward
from cluster_servers import listening, program
from cluster_work import kill, opened, our_processes
from edited_case import SAMPLES
from gridward.cluster import AttachProfile, LocalProfile, SlurmProfile, SshProfile, short_form
from gridward.cluster.started import find_record, log_folder, stop_cluster
from gridward.events import AdmmIteration
from gridward.phase1 import solve_base_case
from gridward.phase1.admm.options import AdmmOptions
from gridward.phase1.options import Options
from shared_data import referee, shared
from solved_cases import never, phase1, sample
from waiting import wait_for

GRIDWARD = Path(sys.executable).with_name("gridward")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """A 500-bus network with every fortieth of its contingencies."""
    folder = shutil.copytree(shared("scenarios/net02-s1"), tmp_path_factory.mktemp("case") / "net")
    listed = re.findall(r"(?ms)^CONTINGENCY.*?^END", (folder / "case.con").read_text())
    (folder / "case.con").unlink()
    (folder / "case.con").write_text("\n".join([*listed[::40], "END\n"]))
    return folder


def solve(case, profile, out):
    """The objective, as the referee finds it."""
    summary = gridward.solve(case, out, gridward.Settings(cluster=short_form(profile)))
    assert gridward.Run(out).status == "finished"
    assert not any(summary.flagged.values())
    assert not any(b"PRIVATE KEY" in f.read_bytes() for f in out.rglob("*") if f.is_file())
    verdict = referee(case, out)
    assert verdict["feasible"]
    return verdict["objective"]


@pytest.fixture(scope="module")
def local_score(case, tmp_path_factory):
    return pytest.approx(
        solve(case, LocalProfile(workers=1), tmp_path_factory.mktemp("local") / "run"), rel=1e-6
    )


def test_through_sshd(sshd, case, local_score, tmp_path):
    profile = SshProfile(
        hosts=("alpha", "inner"), workers=1, python=sys.executable, ssh_config=sshd.config
    )
    assert solve(case, profile, tmp_path / "run") == local_score


def test_admm_keeps_its_blocks_on_remote_workers(sshd, tmp_path):
    profile = SshProfile(
        hosts=("alpha", "inner"), workers=1, python=sys.executable, ssh_config=sshd.config
    )
    tiny, settings = SAMPLES / "tiny", gridward.Settings(cluster=short_form(profile), method="admm")
    summary = gridward.solve(tiny, tmp_path / "run", settings)
    assert (summary.converged, summary.failed_solves) == (True, 0)
    assert summary.objective == pytest.approx(phase1(sample("tiny")).objective.total, rel=1e-3)
    assert sum(row.in_admm for row in gridward.Run(tmp_path / "run").table("contingencies")) > 1


@pytest.mark.parametrize("largest_with_whole_blocks", [0, 1000], ids=["small", "whole"])
def test_admm_survives_the_loss_of_a_worker_with_blocks(sshd, tmp_path, largest_with_whole_blocks):
    profile = SshProfile(
        hosts=("alpha", "inner"), workers=1, python=sys.executable, ssh_config=sshd.config
    )
    options = Options(admm=AdmmOptions(most_buses_for_whole=largest_with_whole_blocks))
    tiny, passes, lost = sample("tiny"), [], []

    def lose_a_worker(event):
        passes.extend([event] * isinstance(event, AdmmIteration))
        if len(passes) >= 2 and passes[-1].contingencies >= 2 and not lost:
            lost.extend(our_processes("runner")[:1])
            kill([lost[0].parent(), *lost])

    with opened(short_form(profile), tmp_path) as pool:
        wait_for(lambda: pool.size == 2)
        base = solve_base_case(
            tiny, pool, method="admm", deadline=math.inf, should_stop=never, emit=lose_a_worker,
            save=lambda _: None, options=options,
        )  # fmt: skip
    assert lost
    assert (base.converged, base.failed_solves) == (True, 0)
    assert base.objective.total == pytest.approx(phase1(tiny).objective.total, rel=1e-3)


def test_through_slurm(slurm, case, local_score, tmp_path):
    assert solve(case, SlurmProfile(partition="main", jobs=2), tmp_path / "run") == local_score


def test_through_a_tunnel_to_workers_out_of_reach(sshd, case, local_score, tmp_path):
    """The cluster lives in a network namespace that has only its own loopback."""
    isolated = [
        program("unshare"),
        "--net",
        "sh",
        "-c",
        f'{program("ip")} link set lo up && "$@"',
        "sh",
    ]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a network namespace")
    subprocess.run([*isolated, GRIDWARD, "cluster", "start", "local://1"], check=True)
    [node] = our_processes("node")
    assert Path(f"/proc/{node.pid}/ns/net").readlink() != Path("/proc/self/ns/net").readlink()
    record = find_record("local")
    assert not listening(int(record.address.rpartition(":")[2]))

    config = sshd.config_into_namespace(node.pid, tmp_path)
    profile = AttachProfile(started="local", tunnel="login", ssh_config=config)
    assert solve(case, profile, tmp_path / "run") == local_score
    assert node.status() != psutil.STATUS_ZOMBIE
    assert not our_processes("runner")
    stop_cluster("local")
    # Dask warns here if it ever looks for its address by a route to the internet.
    assert not any("suitable IP" in log.read_text() for log in log_folder("local").iterdir())
