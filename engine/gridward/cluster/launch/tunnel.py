"""A tunnel is a loopback port that leads, through an SSH host, to a scheduler.

`ssh -L` cannot be had without the forwards in the user's config, and `ssh -O cancel` closes those
too. So we listen ourselves, and give each connection to `ssh -W` on one master connection.
"""

import asyncio
import json
import socket
import tempfile
from contextlib import AsyncExitStack, suppress

from gridward.cluster.endpoint import CONNECT_SECONDS, Request
from gridward.cluster.errors import ClusterError
from gridward.cluster.launch.node_spec import MARK
from gridward.cluster.launch.process import ChildProcess
from gridward.cluster.launch.ssh import Host, ssh_environment

LONGEST_SOCKET_FOLDER = 50
"""The control socket's folder must be short, as a socket's path has room for about 100 bytes."""


async def open_tunnel(host: Host, address: str, request: Request, stack: AsyncExitStack) -> str:
    """Open an SSH tunnel to the scheduler that `host` sees, and return the local address."""
    protocol, _, target = address.partition("://")
    control = () if await _has_master(host) else ("-S", _control_path(stack))
    master = ("-oControlMaster=yes", "-oControlPersist=no", "-oLogLevel=INFO") if control else ()
    session = ChildProcess(f"The SSH tunnel through {host.name}", "tunnel.log", request)
    stack.push_async_callback(session.stop)
    greeting = MARK + json.dumps({"address": address})
    remote = "sh", "-c", 'echo "$1"; exec cat >/dev/null', "sh", greeting
    await session.start(host.command((*control, *master), *remote), None, ssh_environment())
    session.report_loss()

    forward = *control, "-W", target
    try:
        with suppress(TimeoutError):  # Then Dask has its own try, and reports a time-out.
            await asyncio.wait_for(host.run(forward), CONNECT_SECONDS)
    except ClusterError:
        await asyncio.sleep(0.2)  # The master prints the reason, just after it has refused.
        raise ClusterError(
            f"Cannot connect to the scheduler at {address} through {host.name}: "
            + _explain_refusal(session.last_output())
        ) from None

    listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    listener.setblocking(False)
    serving = asyncio.create_task(_relay_connections(listener, host.command(forward), request))
    stack.push_async_callback(asyncio.wait, [serving])
    stack.callback(serving.cancel)
    return f"{protocol}://127.0.0.1:{listener.getsockname()[1]}"


async def _has_master(host: Host) -> bool:
    """Say whether an SSH master connection to this host is already open."""
    try:
        await host.run(("-O", "check"))
    except ClusterError:
        return False
    return True


def _control_path(stack: AsyncExitStack) -> str:
    """Return a path for an SSH control socket, in a temporary folder that `stack` removes."""
    parent = None if len(tempfile.gettempdir()) <= LONGEST_SOCKET_FOLDER else "/tmp"
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="gridward-ssh-", dir=parent))
    return f"{folder}/control".replace("%", "%%")


def _explain_refusal(output: str) -> str:
    """Explain why SSH could not forward a connection, from the master connection's output.

    The user's own master connection prints its reasons elsewhere, so the cause may be unknown.
    """
    forbidden = "its sshd forbids port forwarding (AllowTcpForwarding or PermitOpen)."
    reason = output.rpartition("open failed: connect failed: ")
    if "administratively prohibited" in output:
        return forbidden
    return f"{reason[2]}." if reason[1] else f"either nothing listens there, or {forbidden}"


async def _relay_connections(listener: socket.socket, command: list[str], request: Request) -> None:
    """Accept connections on the tunnel's local port, and hand each to its own `ssh -W` process."""
    relays: list[asyncio.subprocess.Process] = []
    try:
        while True:
            connection, _ = await asyncio.get_running_loop().sock_accept(listener)
            with connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                relay = await asyncio.create_subprocess_exec(
                    *command,
                    stdin=connection.fileno(),
                    stdout=connection.fileno(),
                    stderr=asyncio.subprocess.DEVNULL,
                    env=ssh_environment(),
                    start_new_session=True,
                )
            relays = [each for each in relays if each.returncode is None] + [relay]
    except OSError as error:
        request.fail(f"The SSH tunnel was lost: {error}")
    finally:
        for relay in relays:
            with suppress(ProcessLookupError):
                relay.kill()
            await relay.wait()
