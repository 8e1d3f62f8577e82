"""The first run on a machine: a second process compiles the later kernels into the shared cache.

The run meanwhile reads its input, and compiles the earlier ones. It never depends on that process:
what it does not find in the cache, it compiles itself.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.jit import compile_watchers
from daskdenoise.graph.tile_statistics import components
from daskdenoise.metric.descent import Stress, lbfgs, with_momentum
from daskdenoise.metric.regrafting import regrafted
from daskdenoise.metric.simplex import Evidence, solve_weights
from daskdenoise.metric.trees import tree_of


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Start that process if a kernel which every run needs is not cached. End it with the block."""
    with ExitStack() as stack:

        def start() -> None:
            with suppress(OSError):
                stack.callback(stack.enter_context(_helper()).kill)

        # In a frozen or embedded Python, the executable is some other program.
        if os.path.basename(sys.executable or "").lower().startswith("python"):
            compile_watchers.append(start)
            try:
                components(np.zeros((2, 0), np.int32), 1)
            finally:
                compile_watchers.remove(start)
        yield


def _helper() -> subprocess.Popen[bytes]:
    quiet, paths = subprocess.DEVNULL, {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-P", "-m", __name__]
    return subprocess.Popen(
        command, env=os.environ | paths, stdin=quiet, stdout=quiet, stderr=quiet
    )


def call_later_kernels() -> None:
    """Call each on a tiny input, in the order in which a run comes to them."""
    ones, four = np.ones((4, 4)), np.arange(4)
    table = ones - np.eye(4)
    solve_weights(Evidence(table, ones), table, csr_array((4, 4)), 0.5, 1.0)
    regrafted(tree_of(table), table, ones).distances(four, four)
    ends, row = four.astype(np.uint32), np.ones(5)
    stress = Stress(ends, ends, row, row, row, row, 1, 0.0, 0.0, np.empty((2, 4, 3)), np.empty(4))
    lbfgs(stress, 0, 0.0)
    with_momentum(stress, 0, 1.0, 0.0)


if __name__ == "__main__":
    call_later_kernels()
