import math
import pickle

import cloudpickle
import numpy as np
import pytest

import bayesgeo as bg


@bg.family(exponent=(0, 2))
def Rational(u, exponent):
    return 1 / (1 + u**exponent)


def test_a_function_becomes_a_family_with_range_and_anisotropy():
    settings = {"sill": 2, "range": 30, "azimuth": 40, "ratio": 0.5}
    own = bg.family(lambda u, exponent: np.exp(-(u**exponent)))(exponent=1.3, **settings)
    points = np.random.default_rng(0).uniform(0, 50, (20, 2))
    expected = bg.Stable(exponent=1.3, **settings).matrix(points, points)
    assert own.matrix(points, points) == pytest.approx(expected)
    assert own.name == ""


def test_limits_bind_and_give_the_default_prior():
    assert Rational().parameters(2)["exponent"].default == bg.Prior("Uniform", lower=0, upper=2)
    with pytest.raises(bg.InputError, match="at most 2"):
        Rational(exponent=2.5)
    with pytest.raises(bg.InputError, match="needs a number for exponent"):
        Rational(sill=1, scale=1).covariance(1)


def test_a_default_value_fixes_a_shape_until_it_is_set_to_none():
    family = bg.family(lambda u, power=2: (1 - u) ** power, compact=True)
    assert family(sill=1, range=2).covariance([1, 2, 5]) == pytest.approx([0.25, 0, 0])
    assert family(power=None).parameters(2)["power"].setting is None


def test_scalar_code_and_a_gap_at_zero_are_accepted():
    kernel = bg.family(lambda u: math.sin(u) / u)(sill=1, scale=1)
    assert kernel.covariance([0, 2]) == pytest.approx([1, math.sin(2) / 2])


def test_instances_survive_cloudpickle_by_value():
    kernel = bg.family(lambda u, decay: (1 + u) ** -decay)(sill=2, scale=1) + bg.Nugget()
    copy = pickle.loads(cloudpickle.dumps(kernel))
    assert copy.replace(decay=2).covariance(1) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bg.family(lambda u, scale: u), "cannot be a shape"),
        (lambda: bg.family(lambda u, *rest: u), "cannot be a shape"),
        (lambda: bg.family(lambda u, alpha: u, alpah=(0, 1)), "Did you mean 'alpha'"),
        (lambda: bg.family(lambda u, alpha: u, alpha=1.5), "limits"),
        (lambda: bg.family("exp(-u)"), "made from a function"),
        (lambda: bg.family(lambda u: None)(sill=1, scale=1).covariance(1), "one real number"),
    ],
)
def test_mistakes_are_explained(make, message):
    with pytest.raises(bg.InputError, match=message):
        make()
