"""This module starts a scheduler and workers on hosts that are reached by SSH."""

import asyncio
import math
from collections import Counter
from contextlib import AsyncExitStack
from dataclasses import replace

from gridward.cluster.endpoint import Endpoint, Request
from gridward.cluster.errors import ClusterError
from gridward.cluster.keys import make_keys
from gridward.cluster.launch.node_spec import NodeSpec
from gridward.cluster.launch.process import ChildProcess
from gridward.cluster.launch.ssh import Host
from gridward.cluster.launch.tunnel import open_tunnel
from gridward.cluster.profiles.kinds import SshProfile

HEARTBEAT_TIMEOUT_SECONDS = 600
"""A node ends after this long a silence, since sshd may take hours to notice a lost manager."""
LOGINS_AT_ONCE = 8
"""Logins are limited because by default sshd, on a jump host too, begins to refuse at ten."""
RETRY_SECONDS = (0.5, 5, 30)


async def provide_ssh(profile: SshProfile, request: Request, stack: AsyncExitStack) -> Endpoint:
    """Start a scheduler and workers over SSH, and return an endpoint that a tunnel leads to."""
    keys = make_keys() if profile.tls else None
    spec = NodeSpec(keys, interface=profile.interface, heartbeat_timeout=HEARTBEAT_TIMEOUT_SECONDS)
    head = Host(profile.scheduler or profile.hosts[0], profile.ssh_config)
    scheduler = ChildProcess(f"The scheduler on {head.name}", "scheduler.log", request)
    stack.push_async_callback(scheduler.stop)
    own = replace(spec, port=profile.port or 0, dashboard=profile.dashboard)
    await head.launch(scheduler, profile.python, replace(own, idle_seconds=request.idle_seconds))
    scheduler.report_loss()
    address = await open_tunnel(head, scheduler.address, request, stack)

    each = profile.workers or (request.workers and math.ceil(request.workers / len(profile.hosts)))
    nodes = _WorkerNodes(profile, replace(spec, scheduler=scheduler.address, workers=each), request)
    stack.push_async_callback(nodes.stop)
    return Endpoint(address, keys, expected=await nodes.start())


class _WorkerNodes:
    """This class runs a node of workers on each host, and starts it again when it ends."""

    def __init__(self, profile: SshProfile, spec: NodeSpec, request: Request) -> None:
        self._profile, self._spec, self._request = profile, spec, request
        self._hosts = [Host(name, profile.ssh_config) for name in profile.hosts]
        self._logins = asyncio.Semaphore(LOGINS_AT_ONCE)
        self._launches: Counter[str] = Counter()
        self._nodes: list[ChildProcess] = []
        self._tasks: list[asyncio.Task[object]] = []

    async def start(self) -> int:
        """Start a node on every host, and return the total number of workers."""
        launches = [asyncio.create_task(self._launch(host)) for host in self._hosts]
        self._tasks += launches
        nodes = await asyncio.gather(*launches)
        self._tasks.append(asyncio.create_task(self._supervise_all(nodes)))
        return sum(node.workers for node in nodes)

    async def stop(self) -> None:
        """Stop supervising the hosts, and end the node on each of them."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(node.stop() for node in self._nodes))

    async def _launch(self, host: Host) -> ChildProcess:
        """Start a node of workers on one host, under a name that no earlier node had."""
        # The scheduler may still list an earlier node's workers, and names must be unique.
        self._launches[host.label] += 1
        count = self._launches[host.label]
        spec = replace(self._spec, name=host.label if count == 1 else f"{host.label}.{count}")
        node = ChildProcess(f"The node on {host.name}", f"host-{host.label}.log", self._request)
        self._nodes.append(node)
        async with self._logins:
            await host.launch(node, self._profile.python, spec)
        return node

    async def _supervise_all(self, nodes: list[ChildProcess]) -> None:
        """Keep every host's node running, and report the cluster as lost once all hosts are given
        up.
        """
        reasons = await asyncio.gather(*map(self._supervise, self._hosts, nodes))
        self._request.fail(f"Every host was lost. {reasons[-1]}")

    async def _supervise(self, host: Host, node: ChildProcess) -> str:
        """Restart a host's node whenever it ends.

        Once that fails, return why the host was given up.
        """
        while True:
            ending = await node.ending()
            for seconds in RETRY_SECONDS:
                await asyncio.sleep(seconds)
                try:
                    node = await self._launch(host)
                except ClusterError as error:
                    reason = str(error)
                else:
                    self._request.say(f"{node.title} was started again after it {ending}")
                    break
            else:
                self._request.say(f"Going on without {host.name}. {reason}")
                return reason
