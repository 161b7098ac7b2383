import json

import pytest
import typer
from typer.testing import CliRunner

import bayesgeo as bg
from bayesgeo.cli.check import check

app = typer.Typer()
app.command(context_settings={"ignore_unknown_options": True})(check)


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def test_json_holds_the_verdict_and_the_whole_witness():
    found = json.loads(
        run("-r-1.7*r**2*log(r)+r**3", "--dim=1", "--kind=generalized", "--order=1", "--json")
    )
    assert (found["verdict"], found["criterion"]) == ("not permissible", "fourth criterion")
    assert len(found["witness"]["sites"]) == len(found["witness"]["weights"])
    assert json.loads(run("exp(-r)", "--dim", 3, "--json"))["witness"] is None


def test_a_small_witness_is_printed_and_a_large_one_is_offered():
    assert "weight" in run("r**2.5", "--dim", 2, "--kind", "variogram").splitlines()[3]
    assert "Add --json" in run("(0,1), (1,0)", "--dim", 2)


def test_the_spectrum_is_drawn_to_a_file(tmp_path):
    run("exp(-r)*cos(2*r)", "--dim", 2, "--plot", tmp_path / "spectrum.png")
    assert (tmp_path / "spectrum.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(bg.InputError, match="picture format"):
        run("exp(-r)", "--dim", 2, "--plot", tmp_path / "spectrum.doc")
