import pytest
from real_processes import tasks_run, tripwire
from s3_server import empty_bucket

import daskdenoise as dd
from daskdenoise.runtime.session import open_session

pytestmark = pytest.mark.slow
OUT = "s3://bucket/out.zarr"


@pytest.fixture
def bucket(caplog, graph):
    """A bucket on a local server, which holds the graph."""
    caplog.set_level("ERROR", logger="werkzeug")
    with empty_bucket() as bucket:
        for path in filter(lambda path: path.is_file(), graph.rglob("*")):
            bucket.put_object(Key=str(path.relative_to(graph.parent)), Body=path.read_bytes())
        yield bucket


def top_names(bucket):
    return sorted({item.key.split("/")[1] for item in bucket.objects.filter(Prefix="out.zarr/")})


def test_workers_that_share_no_folder_read_and_write_s3(
    processes, tmp_path, bucket, same_as_undisturbed
):
    def alone(name):
        """The only folder that the process knows has a name that no other process can follow."""
        (tmp_path / name).mkdir()
        return {"cwd": tmp_path / name, "TMPDIR": "/proc/self/cwd", "HOME": "/proc/self/cwd"}

    processes.dask("scheduler")
    for i in range(2):
        processes.dask("worker", **alone(f"home{i}"), **tripwire(tmp_path / f"worker{i}"))
    cluster = ("--scheduler-file", tmp_path / "scheduler.json")
    processes.run("s3://bucket/graph.zarr", OUT, *cluster, **alone("caller")).expect(0)
    same_as_undisturbed(OUT)
    assert all(tasks_run(tmp_path / f"worker{i}") for i in range(2))
    assert not list((tmp_path / "caller").iterdir())
    assert [name.split("-")[0] for name in top_names(bucket)] == ["result", "zarr.json"]


def test_an_s3_output_is_held_resumed_and_replaced_like_a_local_one(
    processes, tmp_path, graph, bucket, same_as_undisturbed
):
    wire = tripwire(tmp_path / "wire", "polish", "freeze the run")
    first = processes.run(graph, OUT, "--workers", 1, **wire)
    first.await_freeze()
    first.kill()
    first.wait()
    assert "daskdenoise.lease" in top_names(bucket)
    with pytest.raises(dd.InputError, match="unfinished"):
        dd.open(OUT)
    assert "done earlier" in processes.run(graph, OUT).expect(0)
    same_as_undisturbed(OUT)

    with pytest.raises(dd.InputError, match="finished result"):
        dd.denoise(graph, kind="distance", out=OUT)
    dd.denoise(graph, kind="distance", out=OUT, seed=1, overwrite=True)
    assert dd.open(OUT).report["settings"]["seed"] == 1
    assert len(top_names(bucket)) == 2


def test_a_live_run_holds_its_s3_output(processes, graph, bucket):
    with open_session(OUT, identity={}):
        assert "in use by process" in processes.run(graph, OUT, "--overwrite").expect(2)
    assert not top_names(bucket)


def test_other_objects_and_wrong_buckets_are_refused(graph, bucket):
    before = [item.key for item in bucket.objects.all()]
    with pytest.raises(dd.InputError, match="not a daskdenoise store"):
        dd.denoise(graph, kind="distance", out="s3://bucket/graph.zarr", overwrite=True)
    with pytest.raises(dd.InputError, match="cannot write to s3://absent"):
        dd.denoise(graph, kind="distance", out="s3://absent/out.zarr")
    assert [item.key for item in bucket.objects.all()] == before
