"""What a node process is told, on its standard input, and what it answers."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from gridward.cluster.errors import ClusterError
from gridward.cluster.keys import Keys
from gridward.cluster.versions import own_versions, require_same

NODE_ARGUMENTS = ("-P", "-m", "gridward.cluster.node")
MARK = "gridward-node: "
"""Begins each answer, since a login shell may print lines of its own."""
SPEC_VARIABLE = "GRIDWARD_NODE_ORDER"
"""Carries the specification to a Slurm job, which has no standard input."""


@dataclass(frozen=True)
class NodeSpec:
    keys: Keys | None
    scheduler: str = ""
    """The scheduler to work for. Without one, the node starts its own."""
    workers: int | None = 0
    """None for one on each core."""
    name: str = ""
    """What the workers' names begin with; in a Slurm job, the host and the job."""
    interface: str = ""
    host: str = ""
    port: int = 0
    dashboard: str = ""
    slurm: dict[str, Any] | None = None
    """The profile whose jobs the node keeps in the queue."""
    log_folder: str = ""
    """Where those jobs keep their output, if they can see it."""
    idle_seconds: float | None = None
    heartbeat_timeout: float | None = None
    """The node ends after this many seconds without a line on its standard input."""
    versions: dict[str, str] = field(default_factory=own_versions)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "NodeSpec":
        if not text:
            raise ClusterError("No node specification was given.")
        values = json.loads(text)
        require_same(values["versions"], own_versions(), "this host")
        return cls(**values | {"keys": values["keys"] and Keys(**values["keys"])})
