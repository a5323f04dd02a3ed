"""This module provides the cluster that a profile of any kind describes."""

import math
import os
import socket
import sys
from contextlib import AsyncExitStack
from dataclasses import asdict, replace

from gridward.cluster.endpoint import Endpoint, Request
from gridward.cluster.keys import make_keys
from gridward.cluster.launch.attach import provide_attach
from gridward.cluster.launch.node_spec import NODE_ARGUMENTS, NodeSpec
from gridward.cluster.launch.process import ChildProcess
from gridward.cluster.launch.ssh_cluster import provide_ssh
from gridward.cluster.profiles.kinds import (
    AttachProfile,
    LocalProfile,
    Profile,
    SlurmProfile,
    SshProfile,
)


async def provide(profile: Profile, request: Request, stack: AsyncExitStack) -> Endpoint:
    """Start or attach to the cluster that a profile describes, and return its scheduler's endpoint.

    Closing `stack` takes down whatever was started, even after a failure half way.
    """
    match profile:
        case LocalProfile():
            spec = _local_spec(profile, request)
        case SshProfile():
            return await provide_ssh(profile, request, stack)
        case SlurmProfile():
            spec = _slurm_spec(profile, request)
        case AttachProfile():
            return await provide_attach(profile, request, stack)
    spec = replace(spec, dashboard=profile.dashboard, idle_seconds=request.idle_seconds)
    node = ChildProcess("The scheduler", "cluster.log", request)
    stack.push_async_callback(node.stop)
    # Local workers can import whatever the manager can.
    path = {} if spec.slurm else {"PYTHONPATH": os.pathsep.join(sys.path)}
    await node.start([sys.executable, *NODE_ARGUMENTS], spec, os.environ | path)
    node.report_loss()
    return Endpoint(node.address, spec.keys, expected=node.workers)


def _local_spec(profile: LocalProfile, request: Request) -> NodeSpec:
    """Return the specification of a node that runs a scheduler and workers on this machine."""
    workers = request.workers or profile.workers
    # Loopback is open to every user of the machine, so it too needs keys.
    return NodeSpec(make_keys(), workers=workers, name="local", host="127.0.0.1")


def _slurm_spec(profile: SlurmProfile, request: Request) -> NodeSpec:
    """Return the specification of a node that runs a scheduler and submits Slurm jobs."""
    needed = math.ceil(request.workers / profile.cores) if request.workers else profile.jobs
    return NodeSpec(
        make_keys() if profile.tls else None,
        interface=profile.interface,
        host=socket.gethostname(),
        port=profile.port or 0,
        slurm=asdict(profile) | {"jobs": min(profile.jobs, needed)},
        log_folder=str(request.log_folder.resolve()),
    )
