"""This module starts Dask's scheduler and worker inside a node process."""

import os
import socket
from typing import Any

import dask
from distributed import Scheduler, SchedulerPlugin, Worker
from distributed.comm.addressing import get_address_host
from distributed.utils import get_ip

from gridward.cluster.errors import ClusterError
from gridward.cluster.keys import security
from gridward.cluster.launch.node_spec import NodeSpec
from gridward.cluster.pool.batches import RUNNERS

LOOPBACK_HTTP = "127.0.0.1:0"
REACH_SECONDS = 30


class _NoBatchDelay(SchedulerPlugin):
    """This plugin makes the scheduler send its messages to workers at once.

    Dask otherwise holds messages back for some milliseconds, which is most of a short map.
    """

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        """Turn off the delay on the scheduler's messages to a worker that has just joined."""
        scheduler.stream_comms[worker].interval = 0


class _IdleOnlyWithoutClients(SchedulerPlugin):
    """This plugin lets the scheduler's idle time-out run only while no client is connected.

    A run has no task while it waits for a worker or solves its base case, yet it is not idle.
    """

    def __init__(self, idle_seconds: float | None) -> None:
        self._idle_seconds = idle_seconds
        self._clients: set[str] = set()

    def add_client(self, scheduler: Scheduler, client: str) -> None:
        """Suspend the scheduler's idle time-out when a client connects."""
        self._clients.add(client)
        scheduler.idle_timeout = None

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        """Restart the scheduler's idle time-out when its last client leaves."""
        self._clients.discard(client)
        if not self._clients:
            scheduler.idle_since, scheduler.idle_timeout = None, self._idle_seconds


async def start_scheduler(spec: NodeSpec) -> Any:
    if not spec.dashboard:
        dask.config.set({"distributed.scheduler.http.routes": []})
    return await Scheduler(
        interface=spec.interface or None,
        host=None if spec.interface else _bracketed(spec.host or _own_address()),
        port=spec.port,
        protocol="tls" if spec.keys else "tcp",
        security=security(spec.keys),
        dashboard=bool(spec.dashboard),
        dashboard_address=spec.dashboard or LOOPBACK_HTTP,
        idle_timeout=spec.idle_seconds,
        plugins=[_NoBatchDelay(), _IdleOnlyWithoutClients(spec.idle_seconds)],
    )


async def start_worker(spec: NodeSpec, address: str, runners: int) -> Any:
    """Start the one Dask worker that serves all the runner processes of this node.

    The runners share it because each Dask worker costs heartbeats and copies of data.
    """
    try:
        worker = await Worker(
            address,
            name=spec.name or f"{socket.gethostname()}-job{os.environ['SLURM_JOB_ID']}",
            interface=spec.interface or None,
            host=None if spec.interface else _bracketed(get_ip(get_address_host(address))),  # type: ignore[no-untyped-call]
            nthreads=2 * runners,  # The threads only wait, for a running and a queued batch.
            resources={RUNNERS: runners},
            memory_limit=0,
            security=security(spec.keys),
            dashboard_address=LOOPBACK_HTTP,
            death_timeout=REACH_SECONDS,
        )
    except (OSError, RuntimeError) as error:
        raise ClusterError(
            f"The workers cannot join the scheduler at {address}: {error.__cause__ or error}\n"
            "If the hosts have several networks, set the profile's `interface` to one they share."
        ) from None
    worker.batched_stream.interval = 0
    return worker


def _own_address() -> str:
    """Return the address at which SSH reached this host, or else the host's name.

    The address is preferred because a host often resolves its own name to loopback.
    """
    connection = os.environ.get("SSH_CONNECTION", "").split()
    # A link-local address names one of this host's interfaces, and so is of no use to others.
    usable = len(connection) == 4 and "%" not in connection[2]
    return connection[2] if usable else socket.gethostname()


def _bracketed(host: str) -> str:
    """Put brackets round an IPv6 address, since Dask would otherwise take its end for a port."""
    return f"[{host}]" if ":" in host else host
