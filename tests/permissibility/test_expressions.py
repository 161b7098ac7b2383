import numpy as np
import pytest

import bayesgeo as bg
from bayesgeo.permissibility.expressions import parse


def test_expressions_follow_ordinary_arithmetic():
    r = np.array([0.5, 2.0])
    assert parse(" -r^2 + 2*e**-r / pi")(r) == pytest.approx(-(r**2) + 2 * np.exp(-r) / np.pi)
    assert parse("where(r < 1, 1 - r, 0) - (r >= 2)")(r) == pytest.approx([0.5, -1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r.real", "not allowed"),
        ("np.exp(-r)", "not allowed"),
        ("r[0]", "not allowed"),
        ("'r'", "not allowed"),
        ("1j*r", "not allowed"),
        ("lambda: r", "not allowed"),
        ("exp(r, out=r)", "not allowed"),
        ("exp(r, r)", "takes 1 argument"),
        ("print(r)", "Unknown function 'print'"),
        ("epx(-r)", "Did you mean 'exp'"),
        ("exp(-h)", "Unknown name 'h'"),
        ("exp(-r", "Cannot read"),
        ("", "Cannot read"),
        ("(r, 1), (2, 3)", "Cannot read"),
        ("r+" * 600 + "r", "limit is 1,000"),
        ("-" * 400 + "r", "limit is 200"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_off_the_allow_list_is_refused(text, message):
    with pytest.raises(bg.InputError, match=message):
        parse(text)


def test_huge_powers_overflow_instead_of_running_on():
    with pytest.raises(bg.InputError, match="no finite values"):
        bg.check("9**9**9**9 + r", 1)
