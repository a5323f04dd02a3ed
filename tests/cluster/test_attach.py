"""Attaching to Dask's own scheduler and workers, and to a cluster that we started."""

import asyncio
import json
import os
import socket
import ssl
import stat
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import cluster_work as work
from cluster_servers import free_port, listening, running
from cluster_work import manager_killed_after, opened, our_processes, results, stream
from gridward.cluster import (
    AttachProfile,
    LocalProfile,
    check_profile,
    resolve_profile,
    save_profile,
)
from gridward.cluster.endpoint import Endpoint
from gridward.cluster.keys import make_keys
from gridward.cluster.launch.node_spec import NodeSpec
from gridward.cluster.launch.servers import start_scheduler
from gridward.cluster.pool.client import connected
from gridward.cluster.started import find_record, record_path, start_cluster, started_clusters
from real_runs import command
from waiting import wait_for

ON_LOOPBACK = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"


def dask_worker(file, python=sys.executable, *options):
    command = [python, "-m", "distributed.cli.dask_worker", "--scheduler-file", file, "--no-nanny"]
    environment = os.environ | {"PYTHONPATH": str(Path(work.__file__).parent)}
    return running(
        [*command, *ON_LOOPBACK, *options], file.with_name("worker.log"), env=environment
    )


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A client of a plain Dask cluster, whose one worker has two threads."""
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--scheduler-file", file]
    with ExitStack() as stack:
        stack.enter_context(
            running([*command, "--port", "0", *ON_LOOPBACK], file.with_name("scheduler.log"))
        )
        stack.enter_context(dask_worker(file, sys.executable, "--nthreads", "2"))
        client = stack.enter_context(Client(scheduler_file=str(file), set_as_default=False))
        client.wait_for_workers(1)
        yield client


def our_state(client):
    def on_worker(dask_worker):
        import psutil

        return [
            *dask_worker.state.tasks,
            *(k for k in dask_worker.metrics if "gridward" in k),
            *map(str, psutil.Process().children()),
        ]

    tasks = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
    return tasks + [found for listed in client.run(on_worker).values() for found in listed]


@pytest.fixture
def cli(capsys):
    """All that a `gridward cluster` command prints, once it has ended with this status."""
    return lambda *words, status=0: "".join(command(capsys, "cluster", *words, status=status))


def test_two_runs_share_a_cluster_without_disturbing_each_other(dask, tmp_path):
    address = dask.scheduler.address
    with opened(address, tmp_path) as first:
        assert first.size == 2
        first.share("large", bytes(1_000_000))
        first.share("small", 1)
        assert results(first, work.count_visits, "ab", sticky=True) == [1, 1]
        with opened(address, tmp_path, workers=1) as second:
            assert second.size == 1
            assert results(second, lambda workspace, _: workspace.shared, [0]) == [{}]
            outcomes = results(second, work.misbehave, ["crash", "hang"], item_timeout=0.3)
            assert [failure.cause for failure in outcomes] == ["crash", "hang"]
            file = tmp_path / "waiting"
            list(stream(second, work.wait_for_stop, [file], should_stop=file.exists))
        assert results(first, work.count_visits, "ab", sticky=True) == [2, 2]
        assert results(first, work.shared_sum, [0]) == [1_000_001]
        assert our_state(dask)
    wait_for(lambda: not our_state(dask))
    assert dask.submit(abs, -1).result() == 1


def test_no_state_is_left_after_sigkill_of_the_manager(dask, tmp_path):
    with manager_killed_after(dask.scheduler.address, tmp_path) as stuck:
        wait_for(stuck.exists)
    wait_for(lambda: not our_state(dask))


def test_a_worker_with_another_gridward_is_named(dask, sshd, tmp_path):
    file = Path(dask.scheduler_file)
    with dask_worker(
        file, work.python_with_old_gridward(tmp_path), "--nthreads", "1", "--name", "old"
    ):
        dask.wait_for_workers(2)
        report = check_profile(
            AttachProfile(scheduler_file=str(file), tunnel="alpha", ssh_config=sshd.config),
            warm_up=None,
        )
    assert not report.ok
    problems = {worker.name: worker.problem for worker in report.workers}
    assert "gridward is 0.0.1 on worker old" in problems.pop("old")
    assert list(problems.values()) == ["", ""]


@pytest.mark.parametrize("control", ["none", "master"])
def test_the_users_own_forward_is_left_alone(dask, sshd, tmp_path, control):
    config, port = tmp_path / "config", free_port()
    config.write_text(
        f"LocalForward 127.0.0.1:{port} 127.0.0.1:{sshd.port}\nExitOnForwardFailure yes\n"
        f"ControlPath {'none' if control == 'none' else sshd.folder / control}\n"
        f"Include {sshd.config}\n"
    )
    with running(["ssh", "-F", config, "-M", "-N", "alpha"], tmp_path / "ssh.log"):
        wait_for(
            lambda: listening(port) and (control == "none" or (sshd.folder / control).exists())
        )
        cluster = f"{dask.scheduler.address}?tunnel=alpha&ssh_config={config}"
        with opened(cluster, tmp_path, workers=1) as pool:
            assert results(pool, work.square, [3]) == [9]
        assert listening(port)


def test_an_adaptive_cluster_is_asked_for_a_worker_and_the_wait_is_counted(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(work.__file__).parent))
    messages, waited = [], []

    def should_stop():
        """The cluster adapts only once the run has said that it waits."""
        if messages and not waited:
            waited.append(adaptive.adapt(maximum=1, interval="50ms", wait_count=10**6))
        return False

    def adapt_after_a_second():
        if pool.seconds_without_workers > 1 and len(waited) == 1:
            waited.append(adaptive.adapt(maximum=1, interval="50ms", wait_count=10**6))
        return False

    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as adaptive,
        opened(
            adaptive.scheduler_address, tmp_path, messages=messages, should_stop=should_stop
        ) as pool,
    ):
        assert messages == ["The cluster has no workers. Waiting for one."]
        assert results(pool, work.square, [2]) == [4]
        assert pool.seconds_without_workers == 0

        waited[0].stop()
        adaptive.scale(0)
        wait_for(lambda: "Waiting for another" in messages[-1])
        assert results(
            pool, work.square, [3], should_stop=adapt_after_a_second, item_timeout=1
        ) == [9]
        total = pool.seconds_without_workers
        assert total > 1
        results(pool, work.pid_after, [0.2])
        assert pool.seconds_without_workers == total


async def test_a_cluster_is_not_idle_while_a_run_is_attached():
    scheduler = await start_scheduler(NodeSpec(None, host="127.0.0.1", idle_seconds=0.01))
    watch = scheduler.periodic_callbacks["idle-timeout"]
    watch.stop()  # Until the run is there, however busy the machine.
    async with connected(Endpoint(scheduler.address, None, attached=True)):
        watch.start()
        await asyncio.sleep(1)
        assert scheduler.status.name == "running"
    await asyncio.wait_for(scheduler.finished(), 90)


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ("tcp://127.0.0.1:{port}", "Cannot connect to the scheduler at tcp://127.0.0.1:{port}"),
        ("tls://127.0.0.1:{port}", "needs tls_ca and tls_cert"),
        ("tls://127.0.0.1:{port}?tls_ca={junk}&tls_cert={junk}", "not a usable set of PEM files"),
        ("attach://?scheduler_file={junk}", "not a Dask scheduler file"),
        ("attach://?scheduler_file={junk}.missing", "No such file"),
        ("attach://nothing", "No cluster named nothing"),
        ("attach://nothing?tunnel=alpha&ssh_config={config}", "alpha: No cluster named nothing"),
        ("tcp://127.0.0.1:{port}?tunnel=alpha&ssh_config={config}", "Connection refused"),
        ("tcp://127.0.0.1:{port}?tunnel=unforwarding&ssh_config={config}", "its sshd forbids port"),
        ("tcp://127.0.0.1:{port}?tunnel=stranger&ssh_config={config}", "Host key verification"),
    ],
)
def test_a_scheduler_out_of_reach_is_named(sshd, tmp_path, cluster, message):
    (tmp_path / "junk").write_text("junk")
    values = {"port": free_port(), "junk": tmp_path / "junk", "config": sshd.config}
    assert (
        message.format(**values) in check_profile(resolve_profile(cluster.format(**values))).problem
    )


def test_start_check_and_stop(sshd, cli):
    save_profile("desk", LocalProfile(workers=1))
    assert "--cluster attach://desk" in cli("start", "desk")
    assert stat.S_IMODE(record_path("desk").stat().st_mode) == 0o600
    assert "already running" in cli("start", "desk", status=2)
    [started] = json.loads(cli("list", "--json"))["started"]
    assert started["name"] == "desk"

    checked = cli("check", f"attach://desk?tunnel=alpha&ssh_config={sshd.config}")
    assert socket.gethostname() in checked
    assert "Ipopt 3." in checked

    cli("stop", "desk")
    assert not our_processes()
    assert not record_path("desk").exists()
    assert "No cluster named desk" in cli("stop", "desk", status=2)
    assert "No cluster named desk" in cli("check", "attach://desk", status=1)


def test_a_failed_start_is_named_and_an_idle_cluster_ends(sshd, cli):
    assert "Permission denied" in cli("start", f"ssh://barred?ssh_config={sshd.config}", status=2)
    start_cluster("idle", LocalProfile(workers=1), idle_hours=0.5 / 3600, on_message=print)
    wait_for(lambda: not our_processes())
    assert started_clusters() == []


def test_a_client_without_the_certificate_is_refused(tmp_path, cli):
    cli("start", "local://1")
    record = find_record("local")
    port = int(record.address.rpartition(":")[2])
    (tmp_path / "ca").write_text(record.keys.ca)
    for name, keys in {"ours": record.keys, "other": make_keys()}.items():
        (tmp_path / name).write_text(keys.cert + keys.key)

    def greeting(certificate):
        """The scheduler speaks first, to a client that it accepts."""
        context = ssl.create_default_context(cadata=record.keys.ca)
        context.check_hostname = False
        if certificate:
            context.load_cert_chain(tmp_path / certificate)
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port), 10)) as connection:
            try:
                return connection.recv(8)
            except (ssl.SSLError, ConnectionError):
                return b""

    def report(certificate):
        files = {"tls_ca": str(tmp_path / "ca"), "tls_cert": str(tmp_path / certificate)}
        return check_profile(AttachProfile(address=record.address, **files), warm_up=None)

    assert [bool(greeting(certificate)) for certificate in ("ours", "other", None)] == [
        True,
        False,
        False,
    ]
    assert report("ours").ok
    assert "Cannot connect" in report("other").problem
    assert "Cannot connect" in check_profile(resolve_profile(f"tcp://127.0.0.1:{port}")).problem
    cli("stop", "local")
