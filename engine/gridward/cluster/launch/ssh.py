"""Reaches other hosts with the system's `ssh`, which knows the user's config, agent and keys."""

import asyncio
import json
import re
import shlex
import socket
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from gridward.cluster.endpoint import Request
from gridward.cluster.errors import ClusterError
from gridward.cluster.launch.commands import run_command
from gridward.cluster.launch.node_spec import MARK, NODE_ARGUMENTS, NodeSpec
from gridward.cluster.launch.process import ChildProcess

_OPTIONS = (
    "BatchMode=yes",  # Refuses an unknown host key or a password prompt in place of asking.
    "ConnectTimeout=15",
    "ServerAliveInterval=15",
    "ServerAliveCountMax=4",
    "ControlMaster=no",  # Uses a master connection that is open, but leaves none behind.
    "RemoteCommand=none",
)
_ONLY_A_COMMAND = ("-o", "ClearAllForwardings=yes")
_NO_PROMPTS = {"SSH_ASKPASS_REQUIRE": "never"}


@dataclass(frozen=True)
class Host:
    name: str
    """[USER@]HOST[:PORT], where HOST may be an alias in the SSH config."""
    config: str

    @property
    def label(self) -> str:
        """Fit for a worker's or a file's name."""
        return re.sub(r"[^\w.-]", "_", self.name.rpartition("@")[2])

    def command(self, options: tuple[str, ...], *remote: str) -> list[str]:
        destination, port = self.name, ""
        if match := re.fullmatch(r"(.*):(\d+)", self.name):
            destination, port = match.groups()
        return [
            "ssh",
            "-T",
            *(["-F", str(Path(self.config).expanduser())] if self.config else []),
            *(["-p", port] if port else []),
            *(f"-o{option}" for option in _OPTIONS),
            *options,
            "--",
            re.sub(r"[\[\]]", "", destination),
            *([shlex.join(remote)] if remote else []),
        ]

    async def launch(self, node: ChildProcess, python: str, spec: NodeSpec) -> None:
        command = self.command(_ONLY_A_COMMAND, from_home(python), *NODE_ARGUMENTS)
        await node.start(command, spec, _NO_PROMPTS)

    async def output(self, script: str, *arguments: str) -> str:
        """What a shell script prints, apart from whatever the login shell does."""
        remote = "sh", "-c", f"echo {MARK}; {script}", "sh", *arguments
        output = await run_command(self.command(_ONLY_A_COMMAND, *remote), _NO_PROMPTS, self.name)
        return output.partition(MARK.strip())[2]

    async def tunnel(self, address: str, request: Request, stack: AsyncExitStack) -> ChildProcess:
        """Its `address` is on loopback here, and leads to `address` as this host sees it."""
        protocol, _, target = address.partition("://")
        near = f"127.0.0.1:{_free_port()}"
        forward = "-L", f"{near}:{target}"
        answer = MARK + json.dumps({"address": f"{protocol}://{near}"})
        tunnel = ChildProcess(f"The SSH tunnel through {self.name}", "tunnel.log", request)
        # A master connection would keep the port open after us.
        stack.push_async_callback(_cancel_forward, self.command(("-O", "cancel", *forward)))
        stack.push_async_callback(tunnel.stop)
        remote = "sh", "-c", 'echo "$1"; exec cat >/dev/null', "sh", answer
        await tunnel.start(self.command(forward, *remote), None, _NO_PROMPTS)
        tunnel.report_loss()
        return tunnel


def from_home(path: str) -> str:
    """A quoted ~ is not expanded, but a command over SSH begins in the home folder."""
    return "." + path[1:] if path.startswith("~/") else path


async def _cancel_forward(command: list[str]) -> None:
    with suppress(ClusterError, TimeoutError):
        await asyncio.wait_for(run_command(command, _NO_PROMPTS, "ssh"), 5)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
