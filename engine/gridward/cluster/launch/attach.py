"""This module finds the way to a scheduler that is already running."""

import asyncio
import json
import re
import ssl
from contextlib import AsyncExitStack
from pathlib import Path
from urllib.parse import urlsplit

from gridward.cluster.endpoint import CONNECT_SECONDS, Endpoint, Request
from gridward.cluster.errors import ClusterError
from gridward.cluster.keys import Keys
from gridward.cluster.launch.ssh import Host, from_home
from gridward.cluster.launch.tunnel import open_tunnel
from gridward.cluster.profiles.kinds import AttachProfile
from gridward.cluster.started import READ_RECORD_SCRIPT, Record, find_record


async def provide_attach(
    profile: AttachProfile, request: Request, stack: AsyncExitStack
) -> Endpoint:
    """Return the endpoint of a running scheduler, through an SSH tunnel if the profile asks."""
    host = Host(profile.tunnel, profile.ssh_config) if profile.tunnel else None
    if profile.started:
        record = await _read_cluster_record(profile.started, host)
        address, keys = record.address, record.keys
    else:
        address = profile.address or await _scheduler_file_address(profile.scheduler_file, host)
        keys = _load_profile_keys(profile)
    if address.startswith("tls://") != (keys is not None):
        advice = (
            "needs tls_ca and tls_cert in the profile"
            if keys is None
            else "does not use TLS, but the profile has keys"
        )
        raise ClusterError(f"The scheduler at {address} {advice}.")
    if host is None:
        await _require_listener(address)
    else:
        address = await open_tunnel(host, address, request, stack)
    return Endpoint(address, keys, attached=True)


async def _require_listener(address: str) -> None:
    """Raise `ClusterError` unless something accepts connections at the scheduler's address.

    Dask would go on trying a closed port, and then report only a time-out.
    """
    try:
        target = urlsplit(address)
        opening = asyncio.open_connection(target.hostname, target.port)
        _, writer = await asyncio.wait_for(opening, CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        cause = "nothing listens there" if isinstance(error, ConnectionRefusedError) else str(error)
        raise ClusterError(
            f"Cannot connect to the scheduler at {address}: {cause or 'no answer'}."
        ) from None
    writer.close()


async def _read_cluster_record(name: str, host: Host | None) -> Record:
    """Read the record of a long-lived cluster, on this machine or else on `host`."""
    if host is None:
        return find_record(name)
    return Record.from_json(await host.output(READ_RECORD_SCRIPT, name), f"{name} on {host.name}")


async def _scheduler_file_address(file: str, host: Host | None) -> str:
    """Read the address from a Dask scheduler file, on this machine or else on `host`."""
    text = await host.output('cat -- "$1"', from_home(file)) if host else _read(file)
    try:
        return AttachProfile(address=json.loads(text)["address"]).address
    except (ValueError, LookupError, TypeError, ClusterError):
        raise ClusterError(f"{file} is not a Dask scheduler file: it gives no address.") from None


def _load_profile_keys(profile: AttachProfile) -> Keys | None:
    """Load and check the TLS files that a profile names, or return None if it names none."""
    if not profile.tls_cert:
        return None
    files = profile.tls_ca, profile.tls_cert, profile.tls_key or profile.tls_cert
    keys = Keys(*map(_read, files))
    if re.search("BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED", keys.key):
        raise ClusterError(f"{files[2]} needs a passphrase, which Dask cannot give.")
    try:
        context = ssl.create_default_context(cadata=keys.ca)
        context.load_cert_chain(Path(files[1]).expanduser(), Path(files[2]).expanduser())
    except (ssl.SSLError, ValueError, TypeError) as error:
        raise ClusterError(
            f"{', '.join(files)} are not a usable set of PEM files: {error}"
        ) from None
    return keys


def _read(file: str) -> str:
    """Return a file's text, or raise `ClusterError` if the file cannot be read."""
    try:
        return Path(file).expanduser().read_text(errors="replace")
    except OSError as error:
        raise ClusterError(f"Cannot read {file}: {error.strerror}.") from None
