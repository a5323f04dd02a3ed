"""A second process for work that would hold up the screen or write over it.

Ipopt keeps the interpreter's lock, and Dask and ssh talk to the terminal. Questions and answers
travel as pickles over the process's own pipes, one at a time and in order.
"""

import asyncio
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import IO, Any, TypeVar

from gridward import GridwardError
from gridward.runs.execute import explain

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Asker:
    """Through an asker, a function in the sidecar reports progress and learns when to give up."""

    has_moved_on: Callable[[], bool]
    """This returns True once a newer question is waiting, or the application has closed."""
    tell: Callable[[str], None]


class Sidecar:
    """The sidecar's process starts with the first question, and starts again if it has died."""

    def __init__(self) -> None:
        self._process: _Process | None = None

    @property
    def has_started(self) -> bool:
        return self._process is not None

    async def ask(
        self,
        function: Callable[..., Answer],
        *arguments: object,
        on_message: Callable[[str], object] = lambda _: None,
    ) -> Answer:
        """Call `function(asker, *arguments)` in the sidecar. Any failure raises a GridwardError."""
        if self._process is None or not self._process.alive:
            self._process = _Process()
        loop = asyncio.get_running_loop()
        answer: Future[Answer] = self._process.send(
            (function, arguments), lambda text: loop.call_soon_threadsafe(on_message, text)
        )
        return await asyncio.wrap_future(answer)

    def close(self) -> None:
        """Tell the sidecar's process to finish what it is doing and then end."""
        if self._process:
            self._process.close()
        self._process = None


class _Process:
    def __init__(self) -> None:
        self._popen = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert self._popen.stdin
        self._questions = self._popen.stdin
        self._waiting: SimpleQueue[tuple[Future[Any], Callable[[str], object]] | None]
        self._waiting = SimpleQueue()
        threading.Thread(target=self._receive, args=[self._popen.stdout], daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._popen.poll() is None

    def send(self, question: object, on_message: Callable[[str], object]) -> Future[Any]:
        """Send a question to the process, and return the future of its answer."""
        answer: Future[Any] = Future()
        answer.set_running_or_notify_cancel()
        self._waiting.put((answer, on_message))
        with suppress(OSError):  # the receiver reports a dead process
            _send(self._questions, question)
        return answer

    def close(self) -> None:
        """Close the pipe of questions, which tells the process to end."""
        self._waiting.put(None)
        with suppress(OSError):
            self._questions.close()

    def _receive(self, replies: IO[bytes]) -> None:
        """Pass each reply of the process to the question that is waiting for it."""
        with replies:
            for answer, on_message in iter(self._waiting.get, None):
                try:
                    while (reply := pickle.load(replies))[0] == "message":
                        with suppress(RuntimeError):  # the event loop has closed
                            on_message(reply[1])
                except (EOFError, OSError, pickle.UnpicklingError):
                    status = self._popen.wait()
                    reply = "error", f"the solver's process died (status {status}); try again"
                if reply[0] == "answer":
                    answer.set_result(reply[1])
                else:
                    answer.set_exception(GridwardError(reply[1]))
        self._popen.wait()


def _send(pipe: IO[bytes], value: object) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()


def serve() -> None:
    """Answer the application's questions in order. This is the sidecar's main function."""
    replies, lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)  # what a library prints must not reach the pipe
    questions: SimpleQueue[Any] = SimpleQueue()

    def listen(pipe: IO[bytes]) -> None:
        """Queue each question as it arrives, and mark the end when the pipe closes."""
        try:
            while True:
                questions.put(pickle.load(pipe))
        finally:
            questions.put(None)

    def reply(kind: str, value: object) -> None:
        with lock, suppress(OSError):
            _send(replies, (kind, value))

    threading.Thread(target=listen, args=[os.fdopen(os.dup(0), "rb")], daemon=True).start()
    asker = Asker(lambda: not questions.empty(), lambda text: reply("message", text))
    for function, arguments in iter(questions.get, None):
        try:
            reply("answer", function(asker, *arguments))
        except Exception as error:
            reply("error", explain(error))
