"""Christakos' procedure for one isotropic model: necessary conditions, then the spectrum."""

import math
from functools import partial

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError
from bayesgeo.kernels.hankel import Radial
from bayesgeo.permissibility import conditions
from bayesgeo.permissibility.profile import Profile
from bayesgeo.permissibility.spectrum import Survey, negative_bands, polygonal, windowed
from bayesgeo.permissibility.verdict import NOT_PERMISSIBLE, PERMISSIBLE, UNDECIDED, Verdict
from bayesgeo.permissibility.witness import search

CRITERIA = {
    "covariance": "first criterion",
    "variogram": "third criterion",
    "generalized": "fourth criterion",
}


def examine(
    function: Radial, dim: int, kind: str, order: int, corners: Array | None = None
) -> Verdict:
    """Judge a function of distance. `corners` are the distances at which a polygon bends."""
    if kind == "variogram":
        model = Profile(lambda r: -function(r), 0, at_zero=0.0)
    else:
        model = Profile(function, order)
    with np.errstate(all="ignore"):
        failures = list(conditions.failures(model, kind, dim))
        if model.end < 2**20 * model.length and not any(found for _, found in failures):
            raise InputError(
                f"The model stops being finite between r = {model.end:.3g} and "
                f"{2 * model.end:.3g}, but it needs a value at every distance. If it ends at a "
                "range a, write minimum(r, a) in place of r."
            )
        survey = None
        if corners is not None:
            survey = polygonal(corners, model(corners), dim)
            failures += _polygon_failures(corners, model(corners), order, dim)
        survey = survey or windowed(model, dim)
        rejection = _rejection(model, dim, kind, failures, survey)
        return _pass(model, dim, kind, survey) if rejection is None else rejection


def _polygon_failures(r: Array, values: Array, order: int, dim: int) -> list[conditions.Failure]:
    if order < 0 and values[-1] < 0:
        return [("The covariance stays negative beyond the last corner.", None)]
    if dim > 1 and np.ptp(values) > 0:
        return [
            ("A polygon's corners make its spectrum negative in more than one dimension.", None)
        ]
    return []


def _rejection(
    model: Profile, dim: int, kind: str, failures: list[conditions.Failure], survey: Survey
) -> Verdict | None:
    spectrum = survey.spectrum
    result = partial(Verdict, spectrum=spectrum)
    for reason, witness in failures:
        if witness:
            return result(NOT_PERMISSIBLE, "necessary condition", reason, witness)
    bands = negative_bands(model, spectrum, dim)
    witness = search(model, dim, bands)
    if failures:
        return result(NOT_PERMISSIBLE, "necessary condition", failures[0][0], witness)
    if not bands:
        return None
    reason = f"The spectrum in {dim}-D is negative near the angular frequency {bands[0]:.3g}"
    if witness or (spectrum.density < -10 * spectrum.error).any():
        return result(NOT_PERMISSIBLE, CRITERIA[kind], reason + ".", witness)
    return result(UNDECIDED, CRITERIA[kind], reason + ", but by little more than its error.")


def _pass(model: Profile, dim: int, kind: str, survey: Survey) -> Verdict:
    result = partial(
        Verdict,
        spectrum=survey.spectrum,
        frequencies=survey.frequencies,
        tolerance=survey.tolerance,
    )
    if survey.frequencies is None or not model.is_followed:
        reason = (
            "The model's values are too noisy, or bend too often, to settle its spectrum's sign."
        )
        return result(UNDECIDED, CRITERIA[kind], reason)
    low, high = survey.frequencies
    reason = (
        f"The spectrum in {dim}-D is not negative at angular frequencies from {low:.2g} to "
        f"{high:.2g}, to a relative tolerance of {survey.tolerance:.0e}."
    )
    if not math.isfinite(model.limit):
        reason += " The model is infinite at r = 0, so it suits averages over supports, not points."
    elif conditions.is_mixture(model, dim):
        parts = "tent" if dim == 1 else "spherical"
        shape = f"Its derivatives have the signs of a mixture of {parts} models. "
        return result(PERMISSIBLE, "second criterion", shape + reason)
    return result(PERMISSIBLE, CRITERIA[kind], reason)
