"""A model's own kernels: their transforms against closed forms, their tails, and refusals."""

import math

import numpy as np
import pytest
from scipy.special import gamma, iv

from solver.errors import InputError, LimitError
from solver.model.expression import variable
from solver.model.operators import kernel_of
from solver.model.program import evaluate
from solver.model.text import to_text
from tests.analyses import Draw, approx
from tests.waves import resolved

STEEP = np.array([0.1, -3, 20, -30, 2j, 1 + 5j, 100j])
WITHIN_ONE = np.array([0.1, -0.5, 0.9, -0.999, 0.3 + 2j, 5j, 100j])
WAVES = 1j * np.array([1e-6, 0.01, 1, 7, 300])
INF = math.inf


def use_of(text, **parameters):
    model = {"equations": {"u": "conv(u, k)"}, "kernels": {"k": text}, "parameters": parameters}
    return resolved(model)[0].equations[0]


def kernel(text, direction=(1.0,)):
    return kernel_of(use_of(text)).at([], direction)


def assert_transform(found, exponents, exact, tolerance):
    """Relative to the transform of the modulus, as the integral of a wave cancels."""
    sizes = abs(exact(exponents.real + 1e-300j))
    assert (abs(found.factor(exponents) - exact(exponents)) < tolerance * sizes).all()


ON_LINE = {
    "exp(-(z - 0.5)^2/2)": (STEEP, lambda s: np.exp(s * s / 2 - s / 2), INF, INF),
    "exp(10*z - z^2/2)": (WITHIN_ONE, lambda s: np.exp(s * s / 2 - 10 * s), INF, INF),
    "abs(z) < 1": (STEEP, lambda s: np.sinh(s) / s, INF, INF),
    "max(0, 1 - abs(z)/2)": (STEEP, lambda s: (np.sinh(s) / s) ** 2, INF, INF),
    "(abs(z) < 1)*sqrt(1 - z^2)": (STEEP, lambda s: 2 * iv(1, s) / s, INF, INF),
    "abs(z - 50) < 0.01": (
        WITHIN_ONE,
        lambda s: np.exp(-50 * s) * np.sinc(s / 100j / np.pi),
        INF,
        INF,
    ),
    "exp(-z^2/2) + 100*exp(-(z - 600)^2/2e-4)": (
        WITHIN_ONE,
        lambda s: (np.exp(s * s / 2) + np.exp(5e-5 * s * s - 600 * s)) / 2,
        INF,
        INF,
    ),
    "exp(-abs(z))": (WITHIN_ONE, lambda s: 1 / (1 - s * s), 1, 1),
    "1/cosh(z)": (WITHIN_ONE, lambda s: 1 / np.cos(np.pi * s / 2), 1, 1),
    "exp(z)/(1 + exp(z))^2": (WITHIN_ONE, lambda s: 1 / np.sinc(s), 1, 1),
    "exp(-z - exp(-z))": (WITHIN_ONE, lambda s: gamma(1 + s), INF, 1),
    "step(z)*exp(-z)/sqrt(z)": (WITHIN_ONE, lambda s: (1 + s) ** -0.5, INF, 1),
    "ifelse(z > 0, exp(-z), exp(3*z))": (WITHIN_ONE, lambda s: 3 / ((1 + s) * (3 - s)), 3, 1),
    "1/(1 + z^2)": (WAVES, lambda s: np.exp(-abs(s)), 0, 0),
    "1/(1 + z^2)^2": (WAVES, lambda s: (1 + abs(s)) * np.exp(-abs(s)), 0, 0),
}


@pytest.mark.parametrize("text", ON_LINE)
def test_the_transform_and_the_tails_on_a_line(text):
    exponents, exact, *strips = ON_LINE[text]
    found = kernel(text)
    assert_transform(found, exponents, exact, 1e-11)
    assert [found.strip_behind, found.strip] == approx(strips, rel=1e-12)
    assert_transform(kernel(text, (-1.0,)), -exponents, lambda s: exact(-s), 1e-11)


@pytest.mark.parametrize(
    ("text", "behind", "ahead"),
    [
        ("exp(-sqrt(abs(z)))", 0, 0),
        ("exp(-abs(z)^0.99)", 0, 0),
        ("exp(-abs(z)^1.01)", INF, INF),
        ("(z > 0)*exp(-log(z)^2)/z", INF, 0),
        ("1 - exp(-(abs(z)/2)^-3)", 0, 0),
        ("exp(-z^2) + 1e-30/(1 + z^2)", 0, 0),
        ("1 - tanh(abs(z))", 2, 2),
        ("exp(-abs(z)/1e4)/(1 + z^2)", 1e-4, 1e-4),
        ("(abs(z) < 1000)/(1 + z^2)", INF, INF),
    ],
)
def test_the_kind_of_each_tail_is_read_from_the_formula(text, behind, ahead):
    found = kernel(text)
    assert (found.strip_behind, found.strip) == approx((behind, ahead), rel=1e-12)
    assert math.isfinite(found.extent)
    if ahead < INF:
        assert found.factor(-1.001 * ahead - 1e-9) == INF


@pytest.mark.parametrize("seed", range(6))
def test_any_scale_and_shift(seed):
    draw = Draw(seed)
    width = draw(1e-6, 1e6)
    shift = width * draw(0.01, 300)
    found = kernel(f"exp(-abs(z + {shift})/{width})")
    exponents = WITHIN_ONE / width
    assert_transform(found, exponents, lambda s: np.exp(s * shift) / (1 - (s * width) ** 2), 1e-9)
    slopes = found.factor(exponents) * (shift + 2 * width**2 * exponents / (1 - WITHIN_ONE**2))
    assert found.slope(exponents)[:5] == approx(slopes[:5], rel=1e-8)


@pytest.mark.parametrize(
    ("text", "exponents", "exact"),
    [
        ("abs(z) < 1", STEEP, lambda s: 2 * iv(1, s) / s),
        ("1/(1 + z^2)^1.5", WAVES, lambda s: np.exp(-abs(s))),
        ("exp(-abs(z))/abs(z)", WITHIN_ONE, lambda s: (1 - s * s) ** -0.5),
        ("exp(-(zx - 1)^2/2 - (zy - 2)^2/8)", WITHIN_ONE, lambda s: np.exp(1.46 * s * s - 2.2 * s)),
    ],
)
def test_the_transform_along_a_direction_on_a_plane(text, exponents, exact):
    assert_transform(kernel(text, (0.6, 0.8)), exponents, exact, 1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 - z^2", "negative at z = "),
        ("cos(z)*exp(-z^2)", "negative at z = "),
        ("sqrt(1 - z^2)", "not a number"),
        ("0*z", "zero everywhere"),
        ("1", "no finite mass"),
        ("exp(-z)", "no finite mass"),
        ("exp(z^2)", "no finite mass"),
        ("1/(1 + abs(z))", "no finite mass"),
        ("1/(z - 1)^2", "too steeply at a step of 1"),
        ("abs(tan(z))*(0 < z < 2)", "too steeply at a step of 1.57"),
        ("(sin(z)/z)^2", "too rough"),
        ("exp(-x^2)", "cannot depend on x"),
        ("exp(-zx^2)", "both zx and zy"),
        ("1 - zx^2 - zy^2", "negative at zx = "),
        ("1/(1 + zx^2 + zy^2)", "no finite mass on a plane"),
        ("exp(-u*z^2)", "'u' at position 6 is not defined"),
    ],
)
def test_what_is_no_density_is_refused_with_its_field_and_cause(text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        use_of(text)
    assert refusal.value.field == "model.kernels.k"


@pytest.mark.parametrize(
    ("text", "cause"), [("exp(-(z - 1)^2)", "in zx and zy"), ("1/(1 + z^2)", "mass on a plane")]
)
def test_what_is_a_density_only_on_a_line_is_refused_on_a_plane(text, cause):
    with pytest.raises(InputError, match=cause):
        kernel(text, (1.0, 0.0))


def test_what_is_a_density_only_on_a_plane_still_acts_on_a_uniform_state():
    found = kernel("exp(-abs(z))/abs(z)")
    assert found.factor(0.0) == 1
    with pytest.raises(InputError, match=r"no finite mass.*only on a plane"):
        found.factor(1j)


def test_parameters_are_checked_and_named():
    assert to_text(use_of("exp(-a*z^2)", a=1)) == "conv(u, k)"
    with pytest.raises(InputError, match="With a = -1, the kernel k has no finite mass"):
        use_of("exp(-a*z^2)", a=-1)
    with pytest.raises(InputError, match="rename the parameter"):
        use_of("exp(-z^2)", z=1)


def test_the_limits():
    with pytest.raises(LimitError, match="kernel_size"):
        use_of("+".join(["z*z*z"] * 200))
    with pytest.raises(LimitError, match="limit kernels"):
        resolved({"equations": {"u": "u"}, "kernels": {f"k{n}": "exp(-z^2)" for n in range(21)}})


@pytest.mark.parametrize("seed", range(25))
def test_a_random_formula_is_refused_or_has_the_transform_of_a_plain_sum(seed):
    draw = Draw(seed)

    def formula(depth):
        pick = draw.random.choice
        if not depth:
            return pick(["z", "z", "1", "0.5", "3"])
        if draw.random.random() < 0.6:
            return f"({formula(depth - 1)} {pick(list('+-*<'))} {formula(depth - 1)})"
        return f"{pick(['abs', 'tanh', 'erf', 'step', 'atan', 'sech'])}({formula(depth - 1)})"

    text = f"abs({formula(3)})*exp(-z^2)"
    steps = (np.arange(-80_000, 80_000) + 0.5) / 1e4
    plain = resolved({"equations": {"z": text}})[0].equations[0]
    values = evaluate(plain, {}, {variable("z"): steps})
    if not values.any():
        with pytest.raises(InputError, match="zero everywhere"):
            kernel(text)
    else:
        waves = np.exp(-(0.5 + 1j) * steps)
        assert kernel(text).factor(0.5 + 1j) == approx(values @ waves / values.sum(), rel=1e-3)
