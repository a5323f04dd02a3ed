import os
from contextlib import nullcontext

import pytest

from gridward import cluster
from gridward.runs.execute.warm_up import compile_all_kernels, load_assessment, load_screening

# Left out of `make quick`, besides any test that is marked slow itself.
SLOW = (
    "tests/cli/",
    "tests/cluster/",
    "tests/formats/test_properties.py",
    "tests/formats/test_rewriting.py",
    "tests/formats/test_versions.py",
    "tests/model/test_programs.py",
    "tests/phase1/test_methods.py",
    "tests/recourse/test_responses.py",
    "tests/runs/test_clocks.py",
    "tests/runs/test_endings.py",
    "tests/runs/test_faults.py",
    "tests/runs/test_random_faults.py",
    "tests/runs/test_reading.py",
    "tests/runs/test_recovery.py",
    "tests/security/test_secure.py",
    "tests/test_docs.py::test_the_examples_run",
    "tests/test_docs.py::test_the_score_benchmark_runs",
    "tests/tui/test_operator.py",
    "tests/tui/test_real_runs.py",
    "tests/tui/test_screens.py",
    "tests/tui/test_snapshots.py",
    "tests/tui/test_studies.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(SLOW):
            item.add_marker("slow")


@pytest.fixture(autouse=True, scope="session")
def _private_home(tmp_path_factory):
    """Keep the tests' runs and profiles out of the user's own."""
    for name in ("XDG_STATE_HOME", "XDG_CONFIG_HOME"):
        os.environ[name] = str(tmp_path_factory.mktemp(name.lower()))


@pytest.fixture(autouse=True, scope="session")
def _compiled_kernels():
    """Compile once here, so that no run's time limit is spent on it."""
    compile_all_kernels()


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    """One real local cluster for all of a module's runs that ask for one worker in this process.

    A dataset's scenarios share theirs in the same way. Starting one takes longer than a tiny run.
    """
    open_pool, local = cluster.open_pool, cluster.resolve_profile("local")
    logs = tmp_path_factory.mktemp("cluster")
    unattended = {"should_stop": lambda: False, "on_message": print, "on_status": lambda _: None}
    with (
        open_pool(local, workers=1, log_folder=logs, warm_up=load_screening, **unattended) as pool,
        pytest.MonkeyPatch.context() as patch,
    ):

        def opened(profile, **options):
            is_plain = (profile, options["workers"]) == (local, 1)
            is_plain &= options["warm_up"] in (load_assessment, load_screening)
            return nullcontext(pool) if is_plain else open_pool(profile, **options)

        patch.setattr(cluster, "open_pool", opened)
        yield
