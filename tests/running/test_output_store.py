import errno
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

from daskdenoise import InputError
from daskdenoise.runtime.session import open_session
from daskdenoise.store import locks
from daskdenoise.store.arrays import load_array, save_array
from daskdenoise.store.output import result_url


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out [1]*.zarr"


def run(out, value=1, fail=None, **options):
    """Publish `value`, and return the steps that had to be computed."""
    with open_session(out, **{"identity": {"seed": value}, **options}) as session:
        values = session.runner.local_step("read", lambda: np.array([value])).load()
        if fail:
            raise fail
        session.publish(lambda url: save_array(f"{url}/values", values))
    return list(session.runner.seconds)


def interrupt(out, **options):
    with pytest.raises(KeyboardInterrupt):
        run(out, fail=KeyboardInterrupt(), **options)


def stored(out):
    return load_array(f"{result_url(out)}/values")[0]


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_finished_store_holds_one_result_and_nothing_else(out):
    run(out)
    run(out, 2, overwrite=True)
    assert stored(out) == 2
    assert sorted(os.listdir(out)) == [Path(result_url(out)).name, "zarr.json"]


def test_a_finished_result_is_replaced_only_on_request(out):
    run(out)
    before = snapshot(out)
    with pytest.raises(InputError, match=r"finished result.*--overwrite"):
        run(out, 2)
    assert snapshot(out) == before


def test_overwriting_spares_files_that_the_user_put_in_the_store(out):
    run(out)
    (out / "notes.txt").write_text("mine")
    run(out, 2, overwrite=True)
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("what", ["file", "folder", "array", "work"])
def test_what_is_not_our_store_is_never_touched(out, what):
    if what == "file":
        out.write_text("mine")
    elif what == "array":
        save_array(str(out), np.ones(3))
    else:
        (out / what).mkdir(parents=True)
    before = snapshot(out.parent)
    with pytest.raises(InputError, match="not a daskdenoise store"):
        run(out, overwrite=True)
    assert snapshot(out.parent) == before


def test_the_output_and_the_input_may_not_overlap_even_through_a_link(out, tmp_path):
    run(out)
    (out / "edges.csv").write_text("mine")
    (tmp_path / "link.csv").symlink_to(out / "edges.csv")
    for source in (out, out / "edges.csv", tmp_path / "link.csv", tmp_path):
        with pytest.raises(InputError, match="overlap"):
            run(out, 2, input_url=str(source), overwrite=True)
    run(out, 2, input_url=f"{out}.csv", overwrite=True)


def test_an_interrupted_run_is_unfinished_and_resumes(out):
    interrupt(out)
    with pytest.raises(InputError, match="unfinished"):
        result_url(out)
    assert run(out) == []
    assert stored(out) == 1


def test_resuming_another_run_is_refused_naming_what_differs(out):
    interrupt(out, identity={"seed": 0, "input": "a", "kind": "distance"})
    other = {"seed": 1, "input": "b", "kind": "distance"}
    with pytest.raises(InputError, match=r"this one: input changed; seed was 0, now 1\."):
        run(out, identity=other)
    assert run(out, 5, identity=other, overwrite=True) == ["read"]
    assert stored(out) == 5


def test_another_version_does_not_resume(out, monkeypatch):
    interrupt(out)
    monkeypatch.setattr("daskdenoise.runtime.session.__version__", "99")
    with pytest.raises(InputError, match="version was"):
        run(out)


def test_an_interrupted_overwrite_keeps_the_old_result_and_resumes(out):
    run(out)
    interrupt(out, value=2, overwrite=True)
    assert stored(out) == 1
    assert run(out, 2, overwrite=True) == []
    assert stored(out) == 2


def test_refused_input_leaves_nothing_behind(out):
    with pytest.raises(InputError, match="bad row"):
        run(out, fail=InputError("bad row"))
    assert not out.exists()
    run(out)
    before = snapshot(out)
    with pytest.raises(InputError, match="bad row"):
        run(out, 2, fail=InputError("bad row"), overwrite=True)
    assert snapshot(out) == before


def test_a_failure_while_publishing_leaves_the_old_result(out):
    def write(url):
        save_array(f"{url}/values", np.array([2]))
        raise OSError(errno.ENOSPC, "No space left on device")

    run(out)
    with (
        pytest.raises(InputError, match="no room left"),
        open_session(out, identity={}, overwrite=True) as session,
    ):
        session.publish(write)
    assert stored(out) == 1
    assert len(list(out.glob("result-*"))) == 1


def test_an_output_that_cannot_be_made_gives_a_message(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write to"):
        run(tmp_path / "file/out.zarr")


@pytest.mark.parametrize("bad", ["", 3, "nowhere://bucket/out.zarr"])
def test_a_meaningless_output_is_refused(bad):
    with pytest.raises(InputError, match=r"path or a URL|not a location"):
        run(bad)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "newer.*Upgrade"),
        ({"format_version": "one"}, "damaged"),
        ({"result": "../elsewhere"}, "damaged"),
    ],
)
def test_a_root_that_is_newer_or_damaged_is_neither_read_nor_replaced(out, change, message):
    run(out)
    root = json.loads((out / "zarr.json").read_text())
    root["attributes"]["daskdenoise"] |= change
    (out / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match=message):
        result_url(out)
    with pytest.raises(InputError, match=message):
        run(out, overwrite=True)


@pytest.mark.parametrize("pipeline", ["BatchedCodecPipeline", "FusedCodecPipeline"])
def test_a_lost_chunk_is_damage_in_each_of_zarrs_pipelines(out, pipeline):
    if not hasattr(zarr.core.codec_pipeline, pipeline):
        pytest.skip("this Zarr has no such pipeline")
    run(out)
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{pipeline}"}):
        assert stored(out) == 1
        Path(result_url(out), "values/c/0").unlink()
        with pytest.raises(InputError, match="chunk c/0 is lost"):
            stored(out)


def test_opening_a_wrong_path_creates_nothing(out):
    with pytest.raises(InputError, match="does not exist"):
        result_url(out)
    assert not out.exists()


def test_a_held_output_refuses_a_second_run_and_the_first_goes_on(out):
    with open_session(out, identity={"seed": 1}) as session:
        with pytest.raises(InputError, match="in use"):
            run(out, overwrite=True)
        session.publish(lambda url: save_array(f"{url}/values", np.array([3])))
    assert stored(out) == 3


def test_without_an_output_the_workspace_is_removed():
    with open_session(None, identity={}) as session:
        saved = session.runner.local_step("read", lambda: 1)
        assert saved.exists()
    assert not Path(session.runner.workspace).parents[1].exists()


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr(locks, "RENEW_SECONDS", 0.02)


def test_a_lease_that_is_renewed_blocks(tmp_path, short_lease):
    lease = locks.Lease(str(tmp_path))
    with pytest.raises(InputError, match=f"in use by process {os.getpid()}"):
        locks.Lease(str(tmp_path))
    lease.release()
    assert not os.listdir(tmp_path)


def test_a_silent_lease_is_taken_and_its_holder_finds_out(tmp_path, monkeypatch):
    monkeypatch.setattr(locks.Lease, "_renew", lambda self: None)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.05)
    monkeypatch.setattr(locks, "RENEW_SECONDS", 0.02)
    stalled, successor = locks.Lease(str(tmp_path)), locks.Lease(str(tmp_path))
    with pytest.raises(InputError, match="took"):
        stalled.confirm()
    stalled.release()
    successor.confirm()
    successor.release()


@pytest.fixture
def dead_lease(tmp_path):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as gone:
        content = json.dumps({"token": "old", "host": socket.gethostname(), "pid": gone.pid})
    (tmp_path / locks.LEASE_NAME).write_text(content)
    return content


def test_of_two_runs_that_find_a_lease_dead_only_one_takes_it(tmp_path, monkeypatch, dead_lease):
    outlast, quicker = locks.Lease._outlast, []

    def overtaken(self, *arguments):
        monkeypatch.undo()
        verdict = outlast(self, *arguments)
        quicker.append(locks.Lease(str(tmp_path)))
        return verdict

    monkeypatch.setattr(locks.Lease, "_outlast", overtaken)
    with pytest.raises(InputError, match="in use"):
        locks.Lease(str(tmp_path))
    quicker[0].confirm()
    quicker[0].release()
    assert not os.listdir(tmp_path)


def test_a_run_that_dies_while_taking_a_lease_over_blocks_nobody(tmp_path, monkeypatch, dead_lease):
    def die_after_claiming(self, path, mode):
        Path(path).write_text(dead_lease)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(locks.Lease, "_write", die_after_claiming)
        locks.Lease(str(tmp_path))
    assert len(os.listdir(tmp_path)) == 2
    locks.Lease(str(tmp_path)).release()
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("code", [errno.ENOSYS, 524])
def test_a_file_system_without_locks_gets_a_lease(out, monkeypatch, short_lease, code):
    def unsupported(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", unsupported)
    with open_session(out, identity={"seed": 1}):
        with pytest.raises(InputError, match="in use by process"):
            run(out)
        assert (out / locks.LEASE_NAME).exists()
    run(out)
    assert len(os.listdir(out)) == 2
