"""This module starts a process of the cluster, locally or over SSH, and follows its output."""

import asyncio
import json
import os
import signal
from collections.abc import Mapping, Sequence
from contextlib import suppress

from gridward.cluster.endpoint import Request
from gridward.cluster.errors import ClusterError, describe_exit
from gridward.cluster.launch.node_spec import MARK, NodeSpec

EXIT_SECONDS = 20
HEARTBEAT_SECONDS = 10


class ChildProcess:
    """A child process ends when its standard input closes, as it does if its parent is killed."""

    def __init__(self, title: str, log_name: str, request: Request) -> None:
        self.title = title
        self.address, self.workers = "", 0
        self._log, self._request = request.log_folder / log_name, request
        self._output_tail = b""
        self._problem = ""
        """If the process reported a fault that lay elsewhere, this text says why it ended."""
        self._answered = asyncio.Event()
        self._process: asyncio.subprocess.Process | None = None

    async def start(
        self, command: Sequence[str], spec: NodeSpec | None, environment: Mapping[str, str]
    ) -> None:
        """Start the command, send it `spec`, and return once it has answered with an address."""
        pipe = asyncio.subprocess.PIPE
        try:
            self._process = process = await asyncio.create_subprocess_exec(
                *command,
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                env=environment,
                start_new_session=True,  # Ctrl-C is for the manager, which still needs its workers.
            )
        except OSError as error:
            raise ClusterError(f"Cannot run {command[0]}: {error.strerror}.") from None
        self._following = asyncio.create_task(self._follow(process, spec))
        await self._answered.wait()
        if not self.address:
            ending = await self.ending()
            raise ClusterError(self._problem or f"{self.title} could not be started: it {ending}")

    async def ending(self) -> str:
        """Wait for the process to end, and describe its exit, with its last output if it failed."""
        status = await asyncio.shield(self._following)
        said = f":\n{self.last_output()}" if self.last_output() and status > 0 else "."
        return describe_exit(status) + said

    def last_output(self) -> str:
        """Return the last lines that the process wrote to its standard error."""
        return "\n".join(self._output_tail.decode(errors="replace").strip().splitlines()[-12:])

    def report_loss(self) -> None:
        """Arrange for the cluster to be reported as lost when this process ends."""

        async def report() -> None:
            """Wait for the process to end, and then report the cluster as lost."""
            ending = await self.ending()
            self._request.fail(self._problem or f"{self.title} was lost: it {ending}")

        self._reporting = asyncio.create_task(report())

    async def stop(self) -> None:
        """End the process by closing its input, and kill its group if it does not end in time."""
        if self._process and self._process.stdin:
            self._process.stdin.close()
            await asyncio.wait([self._following], timeout=EXIT_SECONDS)
            if not self._following.done():
                with suppress(ProcessLookupError):
                    os.killpg(self._process.pid, signal.SIGKILL)
                await asyncio.wait([self._following], timeout=1)

    async def _follow(self, process: asyncio.subprocess.Process, spec: NodeSpec | None) -> int:
        """Feed the process's input and read its output until it ends. Return its exit status."""
        assert process.stdin
        assert process.stdout
        assert process.stderr
        writing = asyncio.create_task(_write_input(process.stdin, spec))
        try:
            await asyncio.gather(self._read_answers(process.stdout), self._read_log(process.stderr))
            return await process.wait()
        finally:
            writing.cancel()
            self._answered.set()

    async def _read_answers(self, stream: asyncio.StreamReader) -> None:
        """Read the process's marked lines, and act on each message, problem or address in them."""
        while line := await stream.readline():
            _, marked, text = line.decode(errors="replace").partition(MARK)
            answer = json.loads(text) if marked else {}
            if "message" in answer:
                self._request.say(answer["message"])
            if "problem" in answer:
                self._problem = answer["problem"]
                self._request.fail(self._problem)
            if "address" in answer:
                self.address, self.workers = answer["address"], answer.get("workers", 0)
                self._answered.set()

    async def _read_log(self, stream: asyncio.StreamReader) -> None:
        """Copy the process's standard error to its log, and keep the end for error messages."""
        while chunk := await stream.read(65536):
            self._output_tail = (self._output_tail + chunk)[-2000:]
            # A full disk must not block the workers, and the run reports it by itself.
            with suppress(OSError), self._log.open("ab") as log:
                log.write(chunk)


async def _write_input(stream: asyncio.StreamWriter, spec: NodeSpec | None) -> None:
    """Send a node its specification, and then regular heartbeats if the specification asks for
    them.
    """
    if spec:
        stream.write(spec.to_json().encode() + b"\n")
        while spec.heartbeat_timeout:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            stream.write(b"\n")
