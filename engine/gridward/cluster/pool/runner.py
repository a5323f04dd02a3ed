"""A runner is the process that does one worker's share of one run.

Work stays out of the Dask worker's own process, so that it may hold the GIL, crash or be killed
without harm to the cluster, and so that a run's state goes away with a single process.
"""

import ctypes
import faulthandler
import gc
import mmap
import pickle
import signal
import sys
import time
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection

import cloudpickle

from gridward.cluster.pool import Failure, Workspace
from gridward.cluster.pool.batches import Batch, Reply, Shares

NO_ITEM = -1
_PR_SET_PDEATHSIG = 1


class Flags(ctypes.Structure):
    """The flags are in memory shared with the Dask worker.

    The worker can read them even while the runner is deep in C code, or dead.
    """

    _fields_ = (("ready", ctypes.c_bool), ("stop", ctypes.c_bool), ("item", ctypes.c_int64))


def serve(connection: Connection, flags: Flags) -> None:
    """Warm the runner up, and then run each batch that arrives and send back its reply."""
    workspace = Workspace(should_stop=lambda: bool(flags.stop))
    gc.disable()  # What is loaded now stays for good, and need never be searched for garbage.
    broken = _warm_up(connection.recv_bytes())
    gc.freeze()
    gc.enable()
    flags.ready = True
    pending: Shares = {}
    while True:
        batch, shares = connection.recv()
        pending |= shares
        connection.send(
            Reply(broken=broken) if broken else _run_items(batch, pending, workspace, flags)
        )


def _warm_up(pickled: bytes) -> str:
    """Call the pickled warm-up function, and return why it failed, or "" if it did not."""
    try:
        if warm_up := pickle.loads(pickled):
            warm_up()
    except Exception as error:
        return f"it could not warm up: {_failure(error).message}"
    return ""


def _run_items(batch: Batch, pending: Shares, workspace: Workspace, flags: Flags) -> Reply:
    """Load new shared values, and do a batch's items until it is stopped or reaches a limit."""
    try:
        for name in list(pending):
            workspace.shared[name] = pickle.loads(pending[name][1])
            del pending[name]
        work, items = pickle.loads(batch.work), pickle.loads(batch.items)
    except Exception as error:
        return Reply(dict.fromkeys(batch.positions, pickle.dumps(_failure(error))))

    results, size, start = {}, 0, time.perf_counter()
    for position, item in zip(batch.positions, items, strict=True):
        if flags.stop:
            break
        flags.item = position
        try:
            results[position] = _pickled(work(workspace, item))
        except Exception as error:
            results[position] = pickle.dumps(_failure(error))
        size += len(results[position])
        if size >= batch.max_bytes or time.perf_counter() - start >= batch.max_seconds:
            break
    flags.item = NO_ITEM
    return Reply(results, time.perf_counter() - start)


def _pickled(result: object) -> bytes:
    """Pickle a result, using cloudpickle only if the standard pickler cannot.

    cloudpickle would take a sixth of a screening's time, and few results need it.
    """
    try:
        return pickle.dumps(result, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError):
        return bytes(cloudpickle.dumps(result))


def _failure(error: Exception) -> Failure:
    """Print an exception's traceback to the log, and return a `Failure` that describes it."""
    traceback.print_exception(error)
    return Failure("error", f"{type(error).__name__}: {error}")


def main() -> None:
    """Run the runner process on the pipe and the shared memory that the command line names."""
    if sys.platform == "linux":
        # Work that is stuck in C would never notice that the connection has closed.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    faulthandler.enable()
    connection, flags = map(int, sys.argv[1:])
    with suppress(EOFError, ConnectionError):
        serve(Connection(connection), Flags.from_buffer(mmap.mmap(flags, 0)))


if __name__ == "__main__":
    main()
