"""Hosts are reached with the system's `ssh`, which knows the user's config, agent and keys."""

import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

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
    "ClearAllForwardings=yes",  # The forwards in the user's config are for their own sessions.
)


@dataclass(frozen=True)
class Host:
    name: str
    """The name has the form [USER@]HOST[:PORT], where HOST may be an alias in the SSH config."""
    config: str

    @property
    def label(self) -> str:
        """Return the host's name in a form that is fit for a worker's or a file's name."""
        return re.sub(r"[^\w.-]", "_", self.name.rpartition("@")[2])

    def command(self, options: tuple[str, ...], *remote: str) -> list[str]:
        """Return the `ssh` command line that runs `remote` on this host with these options."""
        destination, port = self.name, ""
        if match := re.fullmatch(r"(.*):(\d+)", self.name):
            destination, port = match.groups()
        return [
            "ssh",
            "-T",
            *(["-F", str(Path(self.config).expanduser())] if self.config else []),
            *(["-p", port] if port else []),
            *options,  # ssh takes the first value that it is given.
            *(f"-o{option}" for option in _OPTIONS),
            "--",
            re.sub(r"[\[\]]", "", destination),
            *([shlex.join(remote)] if remote else []),
        ]

    async def launch(self, node: ChildProcess, python: str, spec: NodeSpec) -> None:
        """Start a node process on this host over SSH, and wait for its answer."""
        command = self.command((), from_home(python), *NODE_ARGUMENTS)
        await node.start(command, spec, ssh_environment())

    async def output(self, script: str, *arguments: str) -> str:
        """Run a shell script on this host, and return its output without the login shell's."""
        remote = "sh", "-c", f"echo {MARK}; {script}", "sh", *arguments
        output = await self.run((), *remote)
        return output.partition(MARK.strip())[2]

    async def run(self, options: tuple[str, ...], *remote: str) -> str:
        """Run `ssh` to this host with these options and a remote command, and return its output."""
        return await run_command(self.command(options, *remote), ssh_environment(), self.name)


def ssh_environment() -> dict[str, str]:
    """Return an environment in which `ssh` never starts a program to ask for a password."""
    return os.environ | {"SSH_ASKPASS_REQUIRE": "never"}


def from_home(path: str) -> str:
    """Rewrite a path that begins with ~/ as a path relative to the remote home folder.

    A quoted ~ is not expanded, but a command over SSH begins in the home folder.
    """
    return "." + path[1:] if path.startswith("~/") else path
