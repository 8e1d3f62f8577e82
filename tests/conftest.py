import os

import pytest
from hypothesis import HealthCheck, settings

# No deadline: the first example of a test may compile a kernel.
settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")

# Two test processes share two cores. They inherit this before they import NumPy.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

# Tests of S3 talk to a server on loopback, and must never pick up a real account.
for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing",
    AWS_DEFAULT_REGION="us-east-1",
)


def pytest_addoption(parser):
    parser.addoption("--sample", action="store_true", help="Run only the first case of each test.")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if config.getoption("--sample"):
        first = {}
        for item in items:
            every = item.get_closest_marker("every_case")
            first.setdefault(item.nodeid if every else item.nodeid.partition("[")[0], item)
        config.hook.pytest_deselected(items=[one for one in items if one not in first.values()])
        items[:] = first.values()


@pytest.fixture
def small_sample(monkeypatch):
    """For tests of the passes over a large graph: a contest on 500 vertices ends sooner."""
    monkeypatch.setattr("daskdenoise.config.budget.PART_SAMPLE", 500)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes. Not the default client, so other tests stay on threads."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
