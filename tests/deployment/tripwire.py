"""Loaded into each worker: lists the tasks it starts, and causes a fault at a chosen one.

The fault comes from the task itself starting, so no test depends on timing.
"""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from dask.utils import key_split
from distributed import WorkerPlugin


class Tripwire(WorkerPlugin):
    def setup(self, worker):
        self.worker = worker

    def transition(self, key, start, finish, **details):
        if finish != "executing":
            return
        folder, step = Path(os.environ["TRIPWIRE_FOLDER"]), os.environ["TRIPWIRE_STEP"]
        with (folder / f"tasks-{os.getpid()}").open("a") as log:
            print(key_split(key), file=log)
        if not (step and key_split(key).startswith(step)):
            return
        action = os.environ["TRIPWIRE_ACTION"]
        try:
            (folder / "tripped").touch(exist_ok=action == "kill every worker")
        except FileExistsError:
            return
        (folder / "tripped").write_text(self.worker.address)
        if action == "freeze the worker":
            os.kill(os.getpid(), signal.SIGSTOP)
        elif action == "cut the link":
            subprocess.run(["ip", "link", "set", "eth0", "down"], check=True)
        elif action == "freeze the run":
            os.kill(os.getppid(), signal.SIGSTOP)
        elif action == "fill the disk":
            with suppress(OSError):
                Path("disk/ballast").write_bytes(bytes(2**25))
        else:
            os.kill(os.getpid(), signal.SIGKILL)


async def dask_setup(worker):
    await worker.plugin_add(plugin=Tripwire(), name="tripwire")
