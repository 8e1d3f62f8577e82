"""The scheduler recipe on three hosts: network namespaces, joined by a bridge in the first.

They have no name and no link to the machine's own network, and end with their processes.
"""

import os
import re
import shutil
import subprocess
import sys

import pytest
from real_processes import DASKDENOISE, DEPLOY, certificates, tasks_run, tripwire, wait_until

pytestmark = pytest.mark.slow
HEAD, *NODES = "10.77.0.1", "10.77.0.2", "10.77.0.3"
FETCH = """
import sys, urllib.request
print(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(sys.argv[1]).read())
"""


@pytest.fixture
def hosts(processes, monkeypatch):
    """Return, for each host's address, the words that run a command there."""
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin:/sbin")
    if missing := [tool for tool in ("ip", "unshare", "nsenter") if not shutil.which(tool)]:
        pytest.skip(f"network namespaces cannot be made without {', '.join(missing)}")
    pair = ("ip", "link", "add", "type", "veth")
    if refusal := subprocess.run(["unshare", "--net", *pair], capture_output=True).stderr:
        pytest.skip(f"network namespaces cannot be made here: {refusal.decode().strip()}")
    holders = {}
    for address in (HEAD, *NODES):
        holders[address] = processes.start("unshare", "--net", "sh", "-c", "echo up; sleep 3600")
        holders[address].await_output("up")
    enter = {at: ("nsenter", f"--net=/proc/{holder.pid}/ns/net") for at, holder in holders.items()}
    ip(enter[HEAD], "link add eth0 type bridge")
    for port, node in enumerate(NODES):
        ip(enter[HEAD], f"link add port{port} type veth peer name eth0 netns {holders[node].pid}")
        ip(enter[HEAD], f"link set port{port} master eth0 up")
    for address, there in enter.items():
        ip(there, f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up")
    return enter


def ip(there, *commands):
    for command in commands:
        subprocess.run([*there, "ip", *command.split()], check=True)


def test_three_hosts_give_the_local_result_through_a_cut_link(
    processes, hosts, tmp_path, graph, same_as_undisturbed
):
    tls, start = certificates(tmp_path / "tls"), DEPLOY / "scheduler/start"
    scheduler = processes.start(*hosts[HEAD], start, "scheduler", "tls", LISTEN=HEAD)
    scheduler.await_output("dashboard at")
    wire = tripwire(tmp_path / "wire", "survey", "cut the link")
    workers = {
        node: processes.start(*hosts[node], start, "worker", "tls", LISTEN=node, **wire)
        for node in NODES
    }
    for worker in workers.values():
        worker.await_output("Registered to")

    def run(out):
        command = ("run", graph, "--kind=distance", "-o", out, "--wait", 5)
        joining = ("--scheduler-file", "tls/scheduler.json", *tls)
        output = processes.start(*hosts[HEAD], *DASKDENOISE, *command, *joining).expect(0)
        same_as_undisturbed(tmp_path / out)
        return output

    output = run("cut.zarr")
    lost = (tmp_path / "wire/tripped").read_text()
    assert re.findall(r"worker at (\S+) stopped answering", output) == [lost]

    node = re.fullmatch(r"tls://(.*):\d+", lost)[1]
    ip(hosts[node], "link set eth0 up")
    wait_until(lambda: workers[node].output.count("Registered to") == 2, "the worker to come back")
    for log in (tmp_path / "wire").glob("tasks-*"):
        log.unlink()
    assert "stopped answering" not in run("whole.zarr")
    assert len(list((tmp_path / "wire").glob("tasks-*"))) == 2, tasks_run(tmp_path / "wire")

    (link,) = set(re.findall(r"(?:Dashboard:|dashboard at:) +(\S+)", output + scheduler.output))
    assert b"Dask" in subprocess.check_output([*hosts[HEAD], sys.executable, "-c", FETCH, link])
    assert f"ssh -N -L 8787:127.0.0.1:8787 {HEAD}" in output
    assert scheduler.output.count("out-of-band") < 10
