"""This package runs Dask clusters, and offers a pool of workers that knows nothing of grids.

The package's names load on first use, and none imports Dask until a cluster is opened.
"""

from typing import TYPE_CHECKING

from gridward.lazy_imports import on_first_use

__all__ = [
    "KINDS",
    "AttachProfile",
    "CheckReport",
    "ClusterError",
    "LocalProfile",
    "Profile",
    "ProfileError",
    "Setting",
    "SlurmProfile",
    "SshProfile",
    "StartStopped",
    "WorkerCheck",
    "WorkerInfo",
    "check_profile",
    "delete_profile",
    "list_profiles",
    "open_pool",
    "profile_from_text",
    "profile_settings",
    "profile_to_text",
    "profiles_path",
    "resolve_profile",
    "save_profile",
    "short_form",
    "start_cluster",
    "started_clusters",
    "stop_cluster",
    "validate_profile",
]

if TYPE_CHECKING:
    from gridward.cluster.check import CheckReport, WorkerCheck, check_profile
    from gridward.cluster.connection import open_pool
    from gridward.cluster.errors import ClusterError, ProfileError, StartStopped
    from gridward.cluster.pool.batches import WorkerInfo
    from gridward.cluster.profiles.kinds import (
        KINDS,
        AttachProfile,
        LocalProfile,
        Profile,
        Setting,
        SlurmProfile,
        SshProfile,
        profile_from_text,
        profile_settings,
        profile_to_text,
        validate_profile,
    )
    from gridward.cluster.profiles.store import (
        delete_profile,
        list_profiles,
        profiles_path,
        resolve_profile,
        save_profile,
        short_form,
    )
    from gridward.cluster.started import start_cluster, started_clusters, stop_cluster
else:
    __getattr__, __all__ = on_first_use(__file__)
