import numpy as np

from daskdenoise.store import memory_checkpoints as shelf
from daskdenoise.store.checkpoint import Checkpoint


def test_a_resumable_run_writes_its_steps_but_reads_them_from_memory(tmp_path):
    checkpoint = Checkpoint(f"{tmp_path}/step")
    with shelf.shelved(str(tmp_path), resumable=True):
        checkpoint.save(np.arange(3))
        (tmp_path / "step").rename(tmp_path / "moved")
        assert checkpoint.load().tolist() == [0, 1, 2]
    assert Checkpoint(f"{tmp_path}/moved").load().tolist() == [0, 1, 2]


def test_steps_stay_in_memory_while_there_is_room_and_then_go_to_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "ROOM", 1000)
    first, second, outside = (Checkpoint(f"{tmp_path}/{name}") for name in ("a/1", "a/2", "ab/3"))
    with shelf.shelved(f"{tmp_path}/a"):
        assert not first.exists()
        for number, checkpoint in enumerate((first, second, outside)):
            checkpoint.save(np.full(80, number, float))
            checkpoint.load()[:] = -1  # What one task does to its copy, no other may see.
            assert checkpoint.exists()
            assert checkpoint.load().tolist() == [number] * 80
        assert sorted(path.name for path in tmp_path.glob("*/*")) == ["2", "3"]
    assert not first.exists()
