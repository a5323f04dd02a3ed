"""Provides the cluster that a profile describes."""

import math
import os
import socket
import sys
from contextlib import AsyncExitStack
from dataclasses import asdict

from gridward.cluster.endpoint import Request, Site
from gridward.cluster.keys import make_keys
from gridward.cluster.launch.attach import provide_attach
from gridward.cluster.launch.node_spec import NODE_ARGUMENTS, Order
from gridward.cluster.launch.process import Launched
from gridward.cluster.launch.ssh_cluster import provide_ssh
from gridward.cluster.profiles.kinds import (
    AttachProfile,
    LocalProfile,
    Profile,
    SlurmProfile,
    SshProfile,
)


async def provide(profile: Profile, request: Request, stack: AsyncExitStack) -> Site:
    """Closing `stack` takes down whatever was started, also after a failure half way."""
    match profile:
        case LocalProfile():
            return await _provide_local(profile, request, stack)
        case SshProfile():
            return await provide_ssh(profile, request, stack)
        case SlurmProfile():
            return await _provide_slurm(profile, request, stack)
        case AttachProfile():
            return await provide_attach(profile, request, stack)


async def _provide_local(profile: LocalProfile, request: Request, stack: AsyncExitStack) -> Site:
    order = Order(
        make_keys(),  # Loopback is open to every user of the machine.
        workers=request.workers or profile.workers,
        name="local",
        host="127.0.0.1",
        dashboard=profile.dashboard,
        idle_seconds=request.idle_seconds,
    )
    node = await _start_scheduler(order, request, stack)
    return Site(node.address, order.keys, expected=node.workers)


async def _provide_slurm(profile: SlurmProfile, request: Request, stack: AsyncExitStack) -> Site:
    jobs = profile.jobs
    if request.workers:
        jobs = min(jobs, math.ceil(request.workers / profile.cores))
    order = Order(
        make_keys() if profile.tls else None,
        interface=profile.interface,
        host=socket.gethostname(),
        port=profile.port or 0,
        dashboard=profile.dashboard,
        idle_seconds=request.idle_seconds,
        slurm=asdict(profile) | {"jobs": jobs},
        log_folder=str(request.log_folder.resolve()),
    )
    node = await _start_scheduler(order, request, stack)
    return Site(node.address, order.keys, expected=jobs * profile.cores)


async def _start_scheduler(order: Order, request: Request, stack: AsyncExitStack) -> Launched:
    node = Launched("The scheduler", "cluster.log", request)
    stack.push_async_callback(node.stop)
    # Local workers can import whatever the manager can.
    path = {} if order.slurm else {"PYTHONPATH": os.pathsep.join(sys.path)}
    await node.start([sys.executable, *NODE_ARGUMENTS], order, path)
    node.report_loss()
    return node
