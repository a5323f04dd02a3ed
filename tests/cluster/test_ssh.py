"""Clusters through a real sshd."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

import cluster_work as work
from cluster_servers import program, running
from cluster_work import kill, manager_killed_after, opened, our_processes, results, stream
from gridward.cluster import ClusterError, SshProfile, check_profile, short_form
from waiting import wait_for


def profile(sshd, *hosts, python=sys.executable):
    return SshProfile(hosts=hosts, python=str(python), workers=1, ssh_config=sshd.config)


def test_check_through_a_jump_host_the_agent_and_an_open_master_connection(sshd, tmp_path):
    """`barred` refuses our key, so only the master connection can stand in for a login."""
    python = work.python_with(tmp_path / "it's $(touch x) a python", "")
    config, agent, control = tmp_path / "config", sshd.folder / "agent.socket", sshd.folder / "mux"
    config.write_text(f"Host barred\n  ControlPath {control}\nHost *\nInclude {sshd.config}\n")
    login = ["ssh", "-F", config, "-M", "-N", "-i", sshd.folder / "user", "barred"]
    with (
        running([program("ssh-agent"), "-D", "-a", agent], tmp_path / "agent.log"),
        running(login, tmp_path / "master.log") as master,
    ):
        wait_for(lambda: agent.exists() and control.exists())
        add = [program("ssh-add"), "-q", sshd.folder / "user"]
        subprocess.run(add, env={"SSH_AUTH_SOCK": str(agent)}, check=True)
        hosts = profile(sshd, "inner", f"agent:{sshd.port}", python=python)
        report = check_profile(
            replace(hosts, scheduler="barred", ssh_config=str(config)), warm_up=None
        )
        assert "LISTEN" not in {s.status for s in psutil.Process(master.pid).net_connections()}
    assert report.ok, report
    assert {worker.name for worker in report.workers} == {"inner-1", f"agent_{sshd.port}-1"}
    assert all(worker.versions["Ipopt"].startswith("3.") for worker in report.workers)
    assert not our_processes("node")


@pytest.mark.parametrize(
    ("hosts", "message"),
    [
        (["stranger"], "Host key verification failed"),
        (["barred"], "Permission denied"),
        (["alpha", "barred"], "Permission denied"),
    ],
)
def test_a_refused_connection_is_named(sshd, hosts, message):
    problem = check_profile(profile(sshd, *hosts)).problem
    assert message in problem
    assert hosts[-1] in problem


def test_a_wrong_remote_python_is_named(sshd, tmp_path):
    def problem(python):
        return check_profile(profile(sshd, "alpha", python=python)).problem

    assert "/no/such/python: No such file" in problem("/no/such/python")
    assert "No module named 'gridward'" in problem(work.python_with(tmp_path / "bare", "-S"))
    assert "gridward is 0.0.1 on this host" in problem(work.python_with_old_gridward(tmp_path))
    assert "Gridward's source is" in problem(work.python_with_another_checkout(tmp_path))


def test_killed_hosts_come_back_and_a_lost_tunnel_is_named(sshd, tmp_path):
    python = work.python_with(tmp_path / "python", "", path=Path(work.__file__).parent)
    messages = []
    with opened(  # The scheduler is on `inner`, and so listens on an IPv6 address.
        short_form(profile(sshd, "inner", "beta", python=python)), tmp_path, messages=messages
    ) as pool:
        assert pool.size == 2
        assert results(pool, lambda _, size: os.write(2, bytes(size)), [4_000_000]) == [4_000_000]
        pool.share("large", bytes(1_000_000))
        pool.share("small", 1)
        found = {}
        for position, result in stream(pool, work.shared_sum, range(200)):
            if not found:
                kill([runner.parent() for runner in our_processes("runner")])
            found[position] = result
        assert found == {number: 1_000_001 + number for number in range(200)}
        assert any("was started again" in message for message in messages)

        work.assert_no_key_shows(our_processes(), tmp_path)
        kill(
            [
                child
                for child in psutil.Process().children()
                if "-oControlMaster=yes" in child.cmdline()
            ]
        )
        with pytest.raises(ClusterError, match="was lost"):
            results(pool, work.pid_after, [1] * 30)


def test_remote_processes_end_themselves_after_sigkill_of_the_manager(sshd, tmp_path):
    with manager_killed_after(short_form(profile(sshd, "alpha")), tmp_path) as stuck:
        wait_for(stuck.exists)
        assert len(our_processes("node")) == 2
    wait_for(lambda: not our_processes())
