import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "workflows/cluster.ipynb"


class Recorder(NotebookClient):
    """Also keeps what a display showed on the way, which the saved notebook does not."""

    updates = ()

    def process_message(self, message, cell, cell_index):
        if message["msg_type"] == "update_display_data":
            self.updates += (message["content"]["data"]["text/plain"],)
        return super().process_message(message, cell, cell_index)


@pytest.mark.slow
def test_the_notebook_shows_a_link_live_progress_a_plot_and_a_job(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    recorder = Recorder(notebook, timeout=240, resources={"metadata": {"path": tmp_path}})
    recorder.execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    assert "Dashboard: http://127.0.0.1:" in printed
    assert "finished [[" in printed
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any("survey" in shown and "distances" not in shown for shown in recorder.updates)
    bars = [output for output in outputs if "survey" in output.get("data", {}).get("text/html", "")]
    assert len(bars) == 2  # One from the blocking run, and one from the job.
