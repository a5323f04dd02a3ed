"""A node process reads its specification from standard input, and answers in marked lines."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from gridward.cluster.errors import ClusterError
from gridward.cluster.keys import Keys
from gridward.cluster.versions import own_versions, require_same

NODE_ARGUMENTS = ("-P", "-m", "gridward.cluster.node")
MARK = "gridward-node: "
"""This mark begins each answer of a node, since a login shell may print lines of its own."""
SPEC_VARIABLE = "GRIDWARD_NODE_ORDER"
"""This environment variable carries the specification to a Slurm job, which has no input."""


@dataclass(frozen=True)
class NodeSpec:
    """A specification tells a node process which scheduler, workers and Slurm jobs to run."""

    keys: Keys | None
    scheduler: str = ""
    """The node works for the scheduler at this address. Without an address, it starts its own."""
    workers: int | None = 0
    """The node runs this many workers. None means one on each core."""
    name: str = ""
    """The workers' names begin with this name, or in a Slurm job with the host and the job."""
    interface: str = ""
    host: str = ""
    port: int = 0
    dashboard: str = ""
    slurm: dict[str, Any] | None = None
    """The node keeps the jobs of this Slurm profile in the queue."""
    log_folder: str = ""
    """The Slurm jobs keep their output in this folder, if they can see it."""
    idle_seconds: float | None = None
    heartbeat_timeout: float | None = None
    """The node ends after this many seconds without a line on its standard input."""
    versions: dict[str, str] = field(default_factory=own_versions)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "NodeSpec":
        """Read a node's specification, and refuse it if this host's software versions differ."""
        if not text:
            raise ClusterError("No node specification was given.")
        values = json.loads(text)
        require_same(values["versions"], own_versions(), "this host")
        return cls(**values | {"keys": values["keys"] and Keys(**values["keys"])})
