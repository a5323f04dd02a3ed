"""This module runs a short external command, such as `ssh` or `sbatch`, and collects its output."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress

from gridward.cluster.errors import ClusterError


async def run_command(
    command: Sequence[str], environment: Mapping[str, str], source: str, advice: str = ""
) -> str:
    """Run an external command and return its standard output, or raise `ClusterError` if it fails.

    The message of a failure begins with `source`. If the command cannot be started at all, the
    message ends with `advice`.
    """
    try:
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            env=environment,
            start_new_session=True,
        )
    except OSError as error:
        raise ClusterError(f"Cannot run {command[0]}: {error.strerror}. {advice}".strip()) from None
    try:
        output, errors = (text.decode(errors="replace") for text in await process.communicate())
    finally:
        with suppress(ProcessLookupError):
            process.kill()
    if await process.wait():
        raise ClusterError(f"{source}: {errors.strip()}")
    return output
