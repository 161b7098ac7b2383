"""`bayesgeo demo`: the whole job on a simulated survey, where the truth is known."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesgeo.base.files import check_writable, replacing
from bayesgeo.cli.fitting import ModelOptions
from bayesgeo.cli.mapping import OutFolder, write_bundle

if TYPE_CHECKING:
    import xarray as xr

    from bayesgeo.spatial.grid import Grid
    from bayesgeo.spatial.samples import Samples

LIMIT = 200.0


def simulated_survey(seed: int) -> "tuple[Samples, Grid, xr.DataArray]":
    """Lead in the soil of a site of 1,000 by 700 m: 160 samples, the grid and the true field."""
    import numpy as np

    from bayesgeo.base.seeds import stream
    from bayesgeo.kernels.matern import Matern
    from bayesgeo.simulation.unconditional import simulate
    from bayesgeo.spatial.grid import Grid
    from bayesgeo.spatial.samples import Samples

    grid = Grid(axes=(np.arange(5.0, 1000, 10), np.arange(5.0, 700, 10)))
    field = simulate(Matern(sill=1.0, range=450, smoothness=1.2), grid, seed=seed)["value"][0]
    truth = (130 * (field - field.mean()).pipe(np.exp)).rename("lead").assign_attrs(units="mg/kg")
    rng = stream(seed, "demo survey")
    cells = rng.choice(truth.size, 160, replace=False)
    values = truth.values.ravel()[cells] * np.exp(rng.normal(0, 0.15, len(cells)))
    samples = Samples(grid.centres(cells), values.round(1), name="lead", units="mg/kg")
    return samples, grid, truth


def demo(
    out: OutFolder = Path("demo"),
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed, another survey.")] = 1,
) -> None:
    """Map a simulated contamination survey, with the truth beside the maps."""
    import pandas as pd

    check_writable(out, folder=True)
    samples, grid, truth = simulated_survey(seed)
    typer.echo(
        f"These data are simulated (seed {seed}): lead in {len(samples)} soil samples, "
        f"with a limit of {LIMIT:g} mg/kg.\n"
    )
    table = pd.DataFrame(samples.coords, columns=["x", "y"]).assign(lead=samples.values)
    with replacing(out / "simulated_samples.csv") as draft:
        table.to_csv(draft, index=False)
    model = ModelOptions(transform="log", seed=seed)
    write_bundle(out, samples, model, grid, {"thresholds": [LIMIT]}, realizations=200, truth=truth)
