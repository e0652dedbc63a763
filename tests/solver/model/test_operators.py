"""Each operator's knowledge agrees with itself, and a new one is one class."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from solver.model import scope
from solver.model.build import build_model
from solver.model.expression import number, variable
from solver.model.operators import OPERATORS
from solver.model.operators.contact import ContactKernel
from solver.model.operators.delays import Distribution
from solver.model.operators.derivatives import Derivative
from solver.model.operators.operator import Extent, MissingCaseError
from solver.model.operators.state_space import sliding_past
from solver.model.program import evaluate
from solver.model.source import ModelSource
from solver.model.text import to_text
from tests import analyses, simulations, waves

NUMBERS = (0.7, 3.0)
ARGUMENTS = np.array([0.0, 1e-3, 0.4, -0.9, 0.3 + 1.1j])


def each(family):
    chosen = [operator for operator in OPERATORS.values() if issubclass(operator, family)]
    return pytest.mark.parametrize("kind", chosen, ids=lambda operator: operator.name)


def instance(kind, direction=(1.0,), numbers=NUMBERS):
    return kind.at(numbers[: len(kind.extents)], direction)


def gauss(*breaks):
    nodes, weights = np.polynomial.legendre.leggauss(200 if len(breaks) == 2 else 12)
    halves = np.diff(breaks)[:, None] / 2
    return (np.array(breaks[:-1])[:, None] + halves * (1 + nodes)).ravel(), (
        halves * weights
    ).ravel()


@each(object)
def test_what_is_typed_is_written_back(kind):
    text = kind.usage()
    names = {"D", *(extent.symbol for extent in kind.extents)}
    model = build_model(ModelSource(equations={"u": text}, parameters=dict.fromkeys(names, 2.0)))
    assert model.equations[0].kind == kind.name
    assert to_text(model.equations[0]) == text


@each((Derivative, Distribution, ContactKernel))
@pytest.mark.parametrize("direction", [(1.0,), (0.6, 0.8)])
def test_slopes_are_the_derivatives_of_the_factor(kind, direction):
    operator, h = instance(kind, direction), 1e-6
    difference = (operator.factor(ARGUMENTS + h) - operator.factor(ARGUMENTS - h)) / (2 * h)
    np.testing.assert_allclose(operator.slope(ARGUMENTS), difference, atol=1e-7)
    slopes = operator.extent_slopes(ARGUMENTS)
    for slope, step in zip(slopes, h * np.eye(2)[: len(kind.extents)], strict=True):
        more, less = (instance(kind, direction, NUMBERS + sign * step) for sign in (1, -1))
        difference = (more.factor(ARGUMENTS) - less.factor(ARGUMENTS)) / (2 * h)
        np.testing.assert_allclose(slope, difference, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        *((name, NUMBERS) for name in ("delay", "window", "erlang")),
        *(("erlang", (0.2, shape)) for shape in (0.6, 2.5)),
        *(("lognormal", (0.7, sd)) for sd in (0.0, 0.01, 0.14)),
    ],
)
def test_a_distribution_is_the_same_in_all_its_forms(name, numbers):
    memory = instance(kind := OPERATORS[name], numbers=numbers)
    factors = memory.factor(ARGUMENTS)
    lags, masses = memory.masses(gauss)
    np.testing.assert_allclose(np.exp(-np.outer(ARGUMENTS, lags)) @ masses, factors, rtol=1e-10)
    dynamics, entry, output = memory.state_space(2.0)
    shifted = ARGUMENTS[:, None, None] * np.eye(len(entry)) - dynamics
    np.testing.assert_allclose(
        np.linalg.inv(shifted) @ entry @ output, factors, rtol=1e-6 if name == "lognormal" else 1e-7
    )
    with np.errstate(divide="ignore"):
        assert (abs(factors) <= memory.bound(ARGUMENTS.real - 0.01, ARGUMENTS.imag)).all()
    use = kind.use([variable("u"), *map(number, numbers[: len(kind.extents)])])
    assert evaluate(kind.weight(use), {}) == pytest.approx(masses.sum())
    assert evaluate(kind.mean(use), {}) == pytest.approx(np.average(lags, weights=masses))


@each(ContactKernel)
def test_a_kernel_has_its_transform_and_its_width(kind):
    kernel = instance(kind)
    steps, weights = gauss(0, kernel.reach(60))
    masses = weights * kernel.density(steps) / (weights @ kernel.density(steps))
    transform = np.cosh(np.outer(ARGUMENTS, steps)) @ masses
    np.testing.assert_allclose(kernel.factor(ARGUMENTS), transform, rtol=1e-10)
    assert steps**2 @ masses == pytest.approx(NUMBERS[0] ** 2, rel=1e-10)
    assert instance(kind, (0.6, 0.8)).slope(1e-4) == pytest.approx(1e-4 * NUMBERS[0] ** 2)


class Triangle(ContactKernel):
    name = "triangle"

    def density(self, distance):
        return 1 - abs(distance) / self.reach(0)

    def reach(self, folds):
        return math.sqrt(6) * self.extent

    def transform(self, x):
        squared = np.sinc(1j * x * math.sqrt(1.5) / math.pi) ** 2
        return squared if np.iscomplexobj(x) else squared.real

    def transform_slope(self, x):
        return (self.transform(x + 1e-5) - self.transform(x - 1e-5)) / 2e-5


class Even(Distribution):
    """Every lag up to tau is as likely."""

    name, call, label = "even", "delay", "even delay"
    extents = (Extent("tau", "longest delay"),)

    @classmethod
    def mean(cls, use):
        return use.args[1] / number(2)

    @classmethod
    def simulated(cls, use, past):
        return past.integral(use, use.args[1]) / use.args[1]

    @property
    def lag(self):
        return self.extent

    def factor(self, argument):
        return OPERATORS["window"](self.extent).factor(argument) / self.extent

    def slope(self, argument):
        return OPERATORS["window"](self.extent).slope(argument) / self.extent

    def extent_slopes(self, argument):
        return (argument * self.slope(argument) / self.extent,)

    def bound(self, edge, height):
        return self.factor(edge)

    def state_space(self, height):
        past = sliding_past(self.extent, height)
        return past._replace(output=np.eye(len(past.input))[0])

    def masses(self, quadrature):
        lags, weights = quadrature(0.0, self.extent)
        return lags, weights / self.extent


class Third(Derivative):
    name = call = "dxxx"
    order, derivatives = 3, ((3, 0),)


class Unfinished(ContactKernel):
    name = "unfinished"


@pytest.fixture
def extended(monkeypatch):
    for operator in (Triangle, Even, Third, Unfinished):
        monkeypatch.setitem(OPERATORS, operator.name, operator)
    monkeypatch.setattr(scope, "_usages", scope._usages.__wrapped__)


@pytest.mark.usefixtures("extended")
def test_a_new_kernel_and_a_new_distribution_work_everywhere():
    reach = math.sqrt(6) * 0.5
    spread = "conv(delay(u, even(0.8)), triangle(0.5))"

    def rate(exponent):
        """Of exp(rate*t + exponent*x) under u' = lap(u) + 2*spread - u."""
        contact = (2 * (np.cosh(reach * exponent) - 1) / (reach * exponent) ** 2).real
        spreading = (exponent**2).real - 1
        return brentq(
            lambda r: r - spreading + 2 * contact * np.expm1(-0.8 * r) / (0.8 * r), -5, 50.1
        )

    c_min = minimize_scalar(lambda decay: rate(decay) / decay, bounds=(0.1, 3)).fun
    model = waves.scalar(f"lap(u) + 2*{spread}*(1 - u) - u")
    assert analyses.ask("wave-speed", model).c_min == pytest.approx(c_min, rel=1e-8)
    assert waves.front(model, tolerance=1e-5).speed == pytest.approx(c_min, rel=1e-5)
    request = simulations.typed(
        f"lap(u) + 2*{spread} - u",
        "cos(x)",
        [0, math.pi],
        2,
        history={"u": f"exp({rate(1j)}*t)*cos(x)"},
    )
    result = simulations.simulated(request)
    assert simulations.true_error(result, lambda t, x: np.exp(rate(1j) * t) * np.cos(x)) < 1e-4


@pytest.mark.usefixtures("extended")
def test_a_missing_case_fails_by_name():
    with pytest.raises(MissingCaseError, match="'dxxx' has no form on a grid"):
        simulations.simulated(simulations.typed("lap(u) + dxxx(u)", "x", [0, 1], 1))
    with pytest.raises(MissingCaseError, match="'dxxx' has no form in the moving frame"):
        waves.front(waves.scalar("lap(u) + 0.01*dxxx(u) + u*(1 - u)*(u - 0.2)"))
    plane = {"x": [0, 1], "y": [0, 1]}
    with pytest.raises(MissingCaseError, match="'triangle' has no form on the grid of a plane"):
        simulations.simulated(simulations.typed("conv(u, triangle(0.1))", "x", plane, 1))
    with pytest.raises(TypeError, match=r"Unfinished.*density"):
        analyses.ask("wave-speed", waves.scalar("conv(u, unfinished(1)) - u^2"))
