import mpmath
import numpy as np
import pytest

from solver.model.cancellation import without_cancellation
from solver.model.expression import variable
from solver.model.program import evaluate
from tests.simulations import simulated
from tests.waves import front, resolved, scalar

VALUES = [1e-250, 1e-17, 1e-9, 0.01, 0.49, 0.9, 3, 40]


@pytest.mark.parametrize(
    "text",
    [
        "1 - exp(-2*u)",
        "exp(u) - 1",
        "1 - exp(-u)*exp(-u^2)",
        "1 - exp(-(1 - exp(-u)))",
        "1 - (1 - exp(-u))",
        "log(1 + u)",
        "log((3 + u)/3)",
        "log(exp(-u))",
        "1 - (1 + u/2)^-2.5",
        "1 - (1 - u)^3",
        "1 - 1/(1 + u)",
        "1 - 3/(u + 3)",
        "1 - 1/(1 + u)^2",
        "sqrt(1 + u) - 1",
    ],
)
def test_values_keep_their_digits(text):
    (precise,) = without_cancellation(resolved(scalar(text))[0].equations)
    found = evaluate(precise, {}, {variable("u"): np.array(VALUES, float)})
    with mpmath.workdps(300):
        exact = [
            float(eval(text.replace("^", "**"), {**vars(mpmath), "u": mpmath.mpf(u)}))
            for u in VALUES
        ]
    # What is close to 1 for small u is good to round-off of that size.
    floor = 1e-15 if exact[0] == 1 else 0
    np.testing.assert_allclose(found, exact, rtol=1e-14, atol=floor)


def invasion(incidence, t_end):
    model = scalar(f"lap(u) + {incidence} - u")
    request = {"domain": {"x": [0, 3.3 * t_end]}, "initial": {"u": "exp(-x^2)"}, "t_end": t_end}
    return simulated({"model": model, "frames": 2, **request})


def test_a_saturating_incidence_keeps_its_leading_edge():
    typed, safe = (invasion(f"3*{g}", 80) for g in ("(1 - exp(-u))", "2*exp(-u/2)*sinh(u/2)"))
    assert typed["warnings"] == []
    np.testing.assert_allclose(typed["fields"]["u"], safe["fields"]["u"], atol=1e-6)
    assert front(scalar("lap(u) + 3*(1 - exp(-u)) - u"), tolerance=1e-9).error < 1e-9


def test_a_form_that_still_cancels_is_warned_of():
    assert "Round-off hides" in invasion("3 - 3*exp(-u)", 10)["warnings"][0]
