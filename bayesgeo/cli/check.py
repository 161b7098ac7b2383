"""`bayesgeo check`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer


def check(
    expression: Annotated[
        str,
        typer.Argument(
            help="An expression in the distance r, such as 'exp(-r)*cos(r)', or the corners of a "
            "polygon, such as '(0,0), (2,0.8), (5,1)'.",
            show_default=False,
        ),
    ],
    dim: Annotated[int, typer.Option(help="The number of dimensions: 1, 2 or 3.")],
    kind: Annotated[
        str, typer.Option(help="What the model is: covariance, variogram or generalized.")
    ] = "covariance",
    order: Annotated[
        int | None, typer.Option(help="The order k of a generalized covariance; 0 by default.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the spectrum in this .png, .pdf or .svg file.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with any witness in full.")
    ] = False,
) -> None:
    """Say whether a model is permissible, or can give a negative variance."""
    from bayesgeo.base.errors import choose
    from bayesgeo.base.files import check_writable
    from bayesgeo.permissibility.check import check as judge

    if plot is not None:
        choose("picture format", plot.suffix.lower(), (".png", ".pdf", ".svg"))
        check_writable(plot)
    verdict = judge(expression, dim, kind=kind, order=order)
    if plot is not None:
        _draw(verdict, plot)
    typer.echo(json.dumps(verdict.to_dict()) if as_json else verdict)
    if verdict.witness and not verdict.witness.is_small and not as_json:
        typer.echo("Add --json for the sites and their weights.")


def _draw(verdict: Any, path: Path) -> None:
    from matplotlib.figure import Figure

    from bayesgeo.base.files import replacing
    from bayesgeo.report.spectrum import plot_spectrum

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    plot_spectrum(verdict, figure.subplots())
    with replacing(path) as draft:
        figure.savefig(draft, dpi=150)
