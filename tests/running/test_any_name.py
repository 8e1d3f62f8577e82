"""A name is never a pattern or a protocol: whatever it holds, only that place is touched."""

import os
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import example, given, settings
from hypothesis import strategies as st

import daskdenoise as dd
from daskdenoise.cli import main
from daskdenoise.runtime.session import open_session
from daskdenoise.store.arrays import load_array, save_array
from daskdenoise.store.output import result_url

PIECES = [*"r1*?:#%&+ \\é.~", "[1]", "[!x]", "**", "::", "{1,r}", "%31", "?versionId=1", "zip::"]
NAMES = st.lists(st.sampled_from(PIECES) | st.characters(exclude_characters="/"), max_size=4).map(
    lambda pieces: "r" + "".join(pieces)
)
AWKWARD = "r[1]::x *?#%31"


class Disk:
    def __init__(self, folder):
        self.folder, self.root = folder, str(folder)

    def put(self, name, content):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_bytes(content)

    def contents(self):
        found = (path for path in self.folder.rglob("*") if path.is_file())
        return {str(path.relative_to(self.folder)): path.read_bytes() for path in found}

    def clear(self):
        shutil.rmtree(self.folder)
        self.folder.mkdir()


class Bucket:
    root = "s3://bucket"

    def __init__(self, bucket):
        self.bucket = bucket

    def put(self, name, content):
        self.bucket.put_object(Key=name, Body=content)

    def contents(self):
        return {item.key: item.e_tag for item in self.bucket.objects.all()}

    def clear(self):
        for item in self.bucket.objects.all():
            item.delete()


@pytest.fixture(scope="module", params=["disk", pytest.param("s3", marks=pytest.mark.slow)])
def place(request, tmp_path_factory):
    if request.param == "disk":
        yield Disk(tmp_path_factory.mktemp("names"))
    else:
        from s3_server import empty_bucket

        with empty_bucket() as bucket:
            yield Bucket(bucket)


@contextmanager
def among_lookalikes(place, name, inside=("zarr.json", "work/zarr.json")):
    """Put files where a misreading of `name` would lead, and check that they outlive the block."""

    def outside():
        return {k: v for k, v in place.contents().items() if not k.startswith(f"{name}/")}

    place.clear()
    matched = re.sub(r"\[.*?\]|\{.*?\}|\*+|\?|%31", "1", name)
    for other in {"r", "r1", matched, re.split("::|[?#]", name)[0]} - {name}:
        for file in inside if other.isprintable() else ():
            place.put(f"{other}/{file}", b"mine")
    before = outside()
    yield f"{place.root}/{name}"
    assert outside() == before


def run(out, value, refused=False):
    with open_session(out, identity={}, overwrite=True) as session:
        values = session.runner.local_step("read", lambda: np.array([value])).load()
        if refused:
            raise dd.InputError("bad row")
        session.publish(lambda url: save_array(f"{url}/values", values))


@settings(max_examples=8)
@given(NAMES)
@example("r[1]")
@example("r::1")
@example("r*")
@example("r?versionId=1")
@example("r\0")
def test_a_run_changes_only_its_output_and_its_result_opens(place, name):
    impossible = "\0" if isinstance(place, Disk) else r"[\0-\x1f\x7f-\x9f]|\?versionId="
    with among_lookalikes(place, name) as out:
        if re.search(rf"{impossible}|[\ud800-\udfff]", name):
            with pytest.raises(dd.InputError, match="name"):
                run(out, 1)
            return
        with pytest.raises(dd.InputError, match="bad row"):
            run(out, 1, refused=True)
        assert not any(key.startswith(f"{name}/") for key in place.contents())
        run(out, 1)
        run(out, 2)
        assert load_array(f"{result_url(out)}/values").tolist() == [2]


@pytest.mark.parametrize("name", ["my::data", "my[1]", "my*", "my?a#b", "my%31"])
def test_a_folder_of_the_users_is_refused_under_any_name(place, name):
    place.clear()
    place.put(f"{name}/work/thesis.tex", b"mine")
    before = place.contents()
    with pytest.raises(dd.InputError, match="not a daskdenoise store"):
        run(f"{place.root}/{name}", 1)
    assert place.contents() == before


def test_a_detour_through_an_absent_folder_does_not_hide_the_users(place):
    place.clear()
    place.put("mine/work/thesis.tex", b"mine")
    before = place.contents()
    with pytest.raises(dd.InputError, match=r"not a daskdenoise store|another name"):
        run(f"{place.root}/absent/../mine", 1)
    assert place.contents() == before
    assert not os.path.exists(f"{place.root}/absent")


def test_replacing_an_array_or_a_simulation_spares_its_lookalikes(place):
    with among_lookalikes(place, "r[1]", ["zarr.json", "c/0"]) as url:
        save_array(url, np.ones(3))
        save_array(url, np.zeros(3))
        assert load_array(url).tolist() == [0, 0, 0]
    with among_lookalikes(place, "r[1]", ["zarr.json", "c/0/0"]) as url:
        for n in (20, 30):
            dd.Simulation("circle", n).write(url, overwrite=True)
        assert load_array(url).shape == (30, 30)


@pytest.mark.parametrize("out", ["simplecache::memory://out", "zip://out::a.zip"])
def test_a_chain_of_protocols_is_not_an_output(out):
    with pytest.raises(dd.InputError, match="chain of protocols"):
        run(out, 1)


@pytest.mark.slow
def test_whole_commands_take_awkward_names(place, tmp_path, monkeypatch):
    def succeeds(*arguments):
        outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output

    monkeypatch.chdir(tmp_path)
    with among_lookalikes(place, AWKWARD) as folder:
        data, out = f"{folder}/in {AWKWARD}", f"{folder}/{AWKWARD}"
        dd.Simulation("circle", 60, noise=0.05).write(data)
        succeeds("run", data, "--kind=distance", "-o", out)
        succeeds("report", out, "-o", f"{AWKWARD}.html")
        distances = dd.open(out).distances()
        suffixes = ("zarr", "parquet", "csv", "npy") if isinstance(place, Disk) else ("npy",)
        exports = [f"{AWKWARD}.{suffix}" for suffix in suffixes]
        for export in exports:
            succeeds("export", out, export)
            again = dd.denoise(export, kind="distance", **_columns(export)).distances()
            assert np.abs(again - distances).mean() < 0.02
    assert set(os.listdir()) == {*exports, f"{AWKWARD}.html"}


def _columns(export):
    return {"columns": ("source", "target", "distance")} if export.endswith("parquet") else {}
