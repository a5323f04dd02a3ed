"""Starts a process of the cluster, here or over SSH, and follows it."""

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
    """A command that ends when its standard input closes, as it does if we are killed."""

    def __init__(self, title: str, log_name: str, request: Request) -> None:
        self.title = title
        self.address, self.workers = "", 0
        self._log, self._request = request.log_folder / log_name, request
        self._output_tail = b""
        self._problem = ""
        """Why it ended, where the fault lay elsewhere."""
        self._answered = asyncio.Event()
        self._process: asyncio.subprocess.Process | None = None

    async def start(
        self, command: Sequence[str], spec: NodeSpec | None, environment: Mapping[str, str]
    ) -> None:
        """Return once the command has answered."""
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
        """Wait for the end, and describe it."""
        status = await asyncio.shield(self._following)
        said = f":\n{self.last_output()}" if self.last_output() and status > 0 else "."
        return describe_exit(status) + said

    def last_output(self) -> str:
        return "\n".join(self._output_tail.decode(errors="replace").strip().splitlines()[-12:])

    def report_loss(self) -> None:
        """From now on, the cluster is lost with this process."""

        async def report() -> None:
            ending = await self.ending()
            self._request.fail(self._problem or f"{self.title} was lost: it {ending}")

        self._reporting = asyncio.create_task(report())

    async def stop(self) -> None:
        if self._process and self._process.stdin:
            self._process.stdin.close()
            await asyncio.wait([self._following], timeout=EXIT_SECONDS)
            if not self._following.done():
                with suppress(ProcessLookupError):
                    os.killpg(self._process.pid, signal.SIGKILL)
                await asyncio.wait([self._following], timeout=1)

    async def _follow(self, process: asyncio.subprocess.Process, spec: NodeSpec | None) -> int:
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
        while chunk := await stream.read(65536):
            self._output_tail = (self._output_tail + chunk)[-2000:]
            # A full disk must not block the workers, and the run reports it by itself.
            with suppress(OSError), self._log.open("ab") as log:
                log.write(chunk)


async def _write_input(stream: asyncio.StreamWriter, spec: NodeSpec | None) -> None:
    if spec:
        stream.write(spec.to_json().encode() + b"\n")
        while spec.heartbeat_timeout:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            stream.write(b"\n")
