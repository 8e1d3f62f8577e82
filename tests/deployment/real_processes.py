"""Starting, watching and ending the processes of a test."""

import ipaddress
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

DEPLOY = Path(__file__).parents[2] / "deploy"
DASKDENOISE = (sys.executable, "-m", "daskdenoise")
# Only a hung test waits this long.
PATIENCE = 240


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Process(subprocess.Popen):
    """A command in a session of its own, like a job in a terminal, with its output in a file."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("wb") as sink:
            super().__init__(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=sink,
                start_new_session=True,
                **options,
            )

    @property
    def output(self):
        return self.log.read_text()

    def expect(self, status):
        """Wait for the end, check it was tidy, and return the output."""
        assert self.wait(PATIENCE) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output

    def family(self):
        """Return the live processes of this one's session, orphans included."""
        members = []
        for process in psutil.process_iter():
            with suppress(OSError):
                if os.getsid(process.pid) == self.pid and is_alive(process):
                    members.append(process)
        return members

    def await_output(self, text):
        wait_until(lambda: self.poll() is not None or text in self.output, text)
        assert text in self.output, self.output

    def await_freeze(self):
        """Wait until `tripwire.py` has stopped this process."""
        me = psutil.Process(self.pid)
        wait_until(lambda: self.poll() is not None or me.status() == "stopped", "the tripwire")
        assert self.returncode is None, self.output

    def listening(self):
        return {
            connection.laddr
            for process in self.family()
            for connection in process.net_connections("inet")
            if connection.status in (psutil.CONN_LISTEN, psutil.CONN_NONE) and connection.laddr
        }


def beyond_loopback(addresses):
    return [address for address in addresses if not ipaddress.ip_address(address.ip).is_loopback]


class Processes:
    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def start(self, *command, cwd=None, **variables):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        env = {**os.environ, "PATH": path, **{k: str(v) for k, v in variables.items()}}
        log = self.folder / f"process-{len(self._started)}.log"
        self._started.append(Process(command, log, cwd=cwd or self.folder, env=env))
        return self._started[-1]

    def run(self, data, out, *options, **variables):
        command = ("run", data, "--kind", "distance", "-o", out, *options)
        return self.start(*DASKDENOISE, *command, **variables)

    def dask(self, role, *options, **variables):
        """Start `dask scheduler` or `dask worker` on loopback, joined by scheduler.json."""
        own = ("--port", "0") if role == "scheduler" else ("--nthreads", "1")
        process = self.start(
            *("dask", role, "--scheduler-file", self.folder / "scheduler.json", *own),
            *("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", *options),
            **variables,
        )
        process.await_output("Scheduler at" if role == "scheduler" else "Registered to")
        return process

    def end_all(self):
        for process in reversed(self._started):
            for member in process.family():
                with suppress(psutil.NoSuchProcess):
                    member.send_signal(signal.SIGKILL)
            process.wait()


def tripwire(folder, step="", action=""):
    """Return variables that make workers list their tasks in `folder`, and act at `step`."""
    folder.mkdir()
    return {
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(Path(__file__).with_name("tripwire.py"))]),
        "TRIPWIRE_FOLDER": folder,
        "TRIPWIRE_STEP": step,
        "TRIPWIRE_ACTION": action,
    }


def certificates(folder):
    subprocess.run([DEPLOY / "make-certificates", folder], check=True)
    names = {"--tls-ca-file": "ca.pem", "--tls-cert": "cert.pem", "--tls-key": "key.pem"}
    return [f"{flag}={folder / name}" for flag, name in names.items()]


def tasks_run(folder):
    return [name for log in folder.glob("tasks-*") for name in log.read_text().split()]
