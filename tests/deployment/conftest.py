import numpy as np
import pytest
from real_processes import Processes

import daskdenoise as dd


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.end_all()


@pytest.fixture(scope="session")
def graph(tmp_path_factory):
    """A small graph in several chunks, so that each pass has several tasks."""
    path = tmp_path_factory.mktemp("input") / "graph.zarr"
    dd.Simulation("circle", 600, noise=0.1).write(path, chunk=150)
    return path


@pytest.fixture(scope="session")
def same_as_undisturbed(graph):
    """Return a check that a store holds what an undisturbed run on threads gives."""
    reference = dd.denoise(graph, kind="distance")

    def check(out):
        result = dd.open(out)
        np.testing.assert_array_equal(result.assignment, reference.assignment)
        np.testing.assert_allclose(result.distances(), reference.distances(), atol=1e-5)

    return check
