import math

import numpy as np
import pytest
from scipy.special import j0, j1

import bayesgeo as bg

# Each family with its shape parameters and its textbook form, inside the support.
FORMS = [
    (bg.Exponential, {}, lambda u: np.exp(-u)),
    (bg.Gaussian, {}, lambda u: np.exp(-(u**2))),
    (bg.Spherical, {}, lambda u: 1 - 1.5 * u + 0.5 * u**3),
    (bg.Circular, {}, lambda u: 1 - 2 / np.pi * (u * np.sqrt(1 - u**2) + np.arcsin(u))),
    (bg.Tent, {}, lambda u: 1 - u),
    (bg.Cubic, {}, lambda u: 1 - 7 * u**2 + 8.75 * u**3 - 3.5 * u**5 + 0.75 * u**7),
    (
        bg.Penta,
        {},
        lambda u: np.polyval([5 / 6, 0, -5.5, 0, 16.5, 0, -38.5, 33, 0, -22 / 3, 0, 1], u),
    ),
    (bg.Askey, {"power": 2}, lambda u: 1 - 2 * u + u**2),
    (bg.Cauchy, {"decay": 0.5}, lambda u: 1 / np.hypot(1, u)),
    (bg.Stable, {"exponent": 0.5}, lambda u: np.exp(-np.sqrt(u))),
    (bg.Wave, {}, lambda u: np.sin(u) / u),
    (bg.JBessel, {"damping": 1}, lambda u: 2 * j1(u) / u),
    (bg.DampedCosine, {"frequency": 0.5}, lambda u: np.exp((0.5j - 1) * u).real),
]
each_family = pytest.mark.parametrize(
    ("family", "shapes", "form"), FORMS, ids=[row[0].name for row in FORMS]
)


def least_eigenvalue(kernel, dim):
    """Over lattices from much finer than the scale to as coarse as it."""
    axis = np.arange({1: 150, 2: 13, 3: 6}[dim], dtype=float)
    lattice = np.stack(np.meshgrid(*[axis] * dim), axis=-1).reshape(-1, dim)
    steps = (0.05, 0.2, 0.45, 0.7, 1.5)
    return min(np.linalg.eigvalsh(kernel.matrix(s * lattice, s * lattice))[0] for s in steps)


@each_family
def test_values_follow_the_textbook_form(family, shapes, form):
    u = np.array([0.1, 0.5, 0.9, 1.0, 1.7, 12.0])
    expected = form(np.minimum(u, 1)) * (u < 1) if family.compact else form(u)
    kernel = family(sill=3, scale=20, **shapes)
    assert kernel.covariance(0) == pytest.approx(3, rel=1e-15)
    assert kernel.covariance(20 * u) == pytest.approx(3 * expected, abs=1e-12)


@each_family
def test_range_is_where_correlation_first_falls_to_5_percent_or_ends(family, shapes, form):
    kernel, level = family(sill=1, range=50, **shapes), 0 if family.compact else 0.05
    assert kernel.covariance(50) == pytest.approx(level, abs=1e-12)
    assert (kernel.covariance(np.linspace(0, 49.9, 500)) > level).all()


@each_family
def test_matrix_is_positive_semidefinite_in_the_highest_dimension(family, shapes, form):
    assert least_eigenvalue(family(sill=1, scale=1, **shapes), family.max_dim) > -1e-11


@pytest.mark.parametrize("family", [bg.Tent, bg.Circular])
def test_one_dimension_more_is_refused_and_really_is_invalid(family):
    kernel = family(sill=1, scale=1.6 if family is bg.Circular else 1)
    with pytest.raises(bg.InputError, match="not valid"):
        kernel.check(family.max_dim + 1)
    if family is bg.Tent:
        assert least_eigenvalue(kernel, 2) < -1e-3
    family(axes="x").check(3)


@pytest.mark.parametrize(
    ("family", "name", "dim", "limit", "beyond"),
    [
        (bg.Askey, "power", 2, 1.5, 1.4),
        (bg.Askey, "power", 3, 2.0, 1.9),
        (bg.JBessel, "damping", 2, 0.0, -0.1),
        (bg.JBessel, "damping", 3, 0.5, 0.4),
        (bg.DampedCosine, "frequency", 2, 1.0, 1.01),
        (bg.DampedCosine, "frequency", 3, 1 / math.sqrt(3), 0.58),
    ],
)
def test_limits_and_default_priors_follow_the_dimension(family, name, dim, limit, beyond):
    at_limit = family(sill=1, scale=1, **{name: limit})
    at_limit.check(dim)
    assert least_eigenvalue(at_limit, dim) > -1e-11
    with pytest.raises(bg.InputError, match=f"In {dim} dimensions"):
        family(**{name: beyond}).check(dim)
    family(**{name: beyond}, axes="xyz"[: dim - 1]).check(dim)
    found = family().parameters(dim)[name]
    prior = dict(found.default.keywords)
    assert (prior["lower"], prior["upper"]) == (found.lower, found.upper)


def test_j_bessel_holds_the_cosine_j0_and_the_wave():
    u = np.geomspace(1e-9, 1e3, 200)
    for damping, form in [(-0.5, np.cos(u)), (0, j0(u)), (0.5, np.sin(u) / u)]:
        assert bg.JBessel(damping=damping).correlation(u) == pytest.approx(form, abs=1e-12)


@pytest.mark.parametrize(
    "kernel",
    [
        bg.Cauchy(decay=0.01),
        bg.Cauchy(decay=100),
        bg.Stable(exponent=0.05),
        bg.JBessel(damping=50),
        bg.DampedCosine(frequency=0),
        bg.DampedCosine(frequency=1e4),
    ],
    ids=repr,
)
def test_extreme_shapes_stay_finite(kernel):
    kernel = kernel.replace(sill=1, range=1)
    assert kernel.covariance(1) == pytest.approx(0.05)
    assert (np.abs(kernel.covariance(np.geomspace(1e-12, 1e8, 300))) <= 1 + 1e-12).all()
