from pathlib import Path

import psutil
import pytest
import yaml
from dask.utils import parse_bytes
from distributed.worker_memory import parse_memory_limit

from daskdenoise.runtime import memory_limit as limits
from daskdenoise.runtime import worker_memory
from daskdenoise.runtime.runner import Runner

GB = 10**9


@pytest.mark.parametrize(
    ("membership", "files", "limit"),
    [
        ("0::/", {"memory.max": GB}, GB),
        (
            "0::/job/step",
            {"job/memory.max": GB, "job/step/memory.max": "max"},
            GB,
        ),
        ("3:cpu:/a\n4:memory:/docker/abc", {"memory/memory.limit_in_bytes": GB}, GB),
        ("0::/mine", {"other/memory.max": GB, "mine/memory.max": "max"}, None),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**63 - 4096}, None),
    ],
    ids=["container", "batch job", "version 1", "another's limit", "no limit"],
)
def test_a_run_knows_the_limit_of_its_container(tmp_path, monkeypatch, membership, files, limit):
    for name, content in {"self": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    assert Runner(str(tmp_path)).capacity().memory == (limit or psutil.virtual_memory().total)


def test_a_kubernetes_worker_may_use_its_whole_pod_on_a_large_node(monkeypatch):
    manifest = Path(__file__).parents[2] / "deploy/kubernetes/daskjob.yaml"
    cluster = yaml.safe_load(manifest.read_text())["spec"]["cluster"]["spec"]
    (worker,) = cluster["worker"]["spec"]["containers"]
    pod = parse_bytes(worker["resources"]["limits"]["memory"] + "B")
    options = dict(argument.split("=") for argument in worker["args"] if "=" in argument)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", pod)
    given = options.get("--memory-limit", "auto")
    assert parse_memory_limit(given, int(options["--nthreads"]), 16, logger=None) == pod


def test_only_workers_have_their_allocator_altered(client, monkeypatch):
    def spy():
        from daskdenoise.runtime import worker_memory as there

        there.calls, real = [], there.reuse_memory
        there.reuse_memory = lambda on: (there.calls.append(on), real(on))

    def calls():
        return __import__("sys").modules["daskdenoise.runtime.worker_memory"].calls

    here = []
    monkeypatch.setattr(worker_memory, "reuse_memory", here.append)
    client.run(spy)
    with worker_memory.resident(client):
        pass
    assert here == []
    assert list(client.run(calls).values()) == [[True, False]] * 2
