import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import typer
import xarray as xr
from typer.testing import CliRunner

import bayesgeo as bg
from bayesgeo.cli.options import command
from bayesgeo.cli.simulate import simulate
from bayesgeo.simulation.conditional import Conditioner

GRID = ["--spacing", "20", "--mask", "hull", "--realizations", "60", "--seed", "3"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("simulate"), np.random.default_rng(0)
    sites = rng.uniform(0, 300, (30, 2))
    samples = bg.Samples(sites, np.exp(sites[:, 0] / 100), crs="EPSG:28992", name="zinc")
    kernel = bg.Matern(sill=1, range=400, smoothness=1) + bg.Nugget(0.01)
    bg.fit(samples, kernel, transform="log", method="reml").save(folder / "fit.nc")
    shapes = [shapely.box(120, 120, 180, 180), shapely.box(900, 0, 990, 90)]
    plots = geopandas.GeoDataFrame({"name": ["Żabia łąka", "[far]"]}, geometry=shapes, crs=28992)
    plots.to_file(folder / "plots.gpkg")
    return folder


def run(folder, *arguments):
    app = typer.Typer()
    app.command()(command(simulate))
    words = map(str, [folder / "fit.nc", *arguments])
    return CliRunner().invoke(app, list(words), catch_exceptions=False).stdout


def test_the_file_holds_the_realizations_and_statistics_that_python_gives(folder, tmp_path):
    questions = ["--threshold", 5, "--regions", folder / "plots.gpkg", "--total-threshold", 16000]
    record = json.loads(run(folder, *GRID, *questions, "--out", tmp_path / "a.nc", "--json"))
    fit, stored = bg.load(folder / "fit.nc"), xr.load_dataset(tmp_path / "a.nc")
    grid = bg.Grid.covering(fit.samples, 20, mask="hull")
    np.testing.assert_array_equal(stored["value"], fit.simulate(grid, 60, seed=3)["value"])
    assert stored["value"].dims == ("realization", "y", "x")
    assert bg.Grid.like(stored["value"][0]).crs.to_epsg() == 28992
    areas = 400 * (stored["value"] > 5).sum(["x", "y"])
    printed = [record["areas"][0][key] for key in ("lower", "median", "upper")]
    np.testing.assert_allclose(printed, np.quantile(areas, [0.05, 0.5, 0.95]))
    np.testing.assert_allclose(printed, stored["area"][0, 2:])
    assert [region["name"] for region in record["regions"]] == ["Żabia łąka", "[far]"]
    assert record["regions"][1]["mean"]["median"] is None


def test_the_area_is_printed_in_hectares_with_its_interval(folder):
    questions = ["--threshold", 5, "--regions", folder / "plots.gpkg"]
    area = json.loads(run(folder, *GRID, *questions, "--json"))["areas"][0]
    low, middle, high = (f"{area[key] / 1e4:.4g}" for key in ("lower", "median", "upper"))
    text = run(folder, *GRID, *questions)
    assert f"Area above 5: {middle} ha (90% interval {low} to {high})" in text
    assert "Region '[far]': no targets" in text


def test_sites_keep_their_labels_and_statistics_can_be_stored_alone(folder, tmp_path):
    wells = pd.DataFrame({"x": [10, 200], "y": [50, 90], "well": ["007", "B"]})
    wells.to_csv(tmp_path / "wells.csv", index=False)
    run(folder, "--at", tmp_path / "wells.csv", "--realizations", 4, "--out", tmp_path / "a.nc")
    stored = xr.load_dataset(tmp_path / "a.nc")
    assert stored["value"].shape == (4, 2)
    assert list(stored["value"]["well"].values) == ["007", "B"]
    run(folder, *GRID, "--threshold", 5, "--no-values", "--out", tmp_path / "a.nc")
    assert {"area", "value"} & set(xr.load_dataset(tmp_path / "a.nc")) == {"area"}


def test_a_failure_midway_leaves_the_earlier_file(folder, tmp_path, monkeypatch):
    (tmp_path / "a.nc").write_text("earlier")
    batch = Conditioner.batch
    monkeypatch.setattr(
        Conditioner, "batch", lambda c, part: 1 / 0 if part.start else batch(c, part)
    )
    with pytest.raises(ZeroDivisionError):
        run(folder, *GRID, "--out", tmp_path / "a.nc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_bad_outputs_are_refused_before_any_work(folder, tmp_path):
    for arguments, message in (
        ([], "nothing to do"),
        (["--out", tmp_path / "a.tif"], "end the name in .nc"),
        (["--out", folder / "fit.nc"], "the fit itself"),
        (["--out", tmp_path / "a.nc", "--realizations", 10**12], "GB of disk"),
    ):
        with pytest.raises(bg.InputError, match=message):
            run(folder, *arguments)
