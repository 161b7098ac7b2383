import json
import re
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).resolve().parents[1] / "notebooks").glob("*.ipynb"))
each = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@each
def test_a_notebook_is_committed_with_its_pictures_and_without_paths(path):
    notebook = json.loads(path.read_text("utf-8"))
    assert pictures(notebook) > 0
    texts = [o.get("text") or o.get("data", {}).get("text/plain") for o in outputs(notebook)]
    assert not re.search(r"\.py:\d|site-packages|/tmp/|/home/", json.dumps(texts))


@pytest.mark.examples
@each
def test_a_notebook_runs_and_draws_all_its_pictures(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel then draws inline
    notebook = nbformat.read(path, as_version=4)
    committed = pictures(notebook)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert pictures(notebook) == committed
