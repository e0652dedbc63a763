"""The measured order of each stepper, at the ends of steps, between them, and with delay."""

import numpy as np
import pytest
from numpy import exp, sin

from solver.simulate.steppers.chebyshev import chebyshev
from solver.simulate.steppers.dormand_prince import DORMAND_PRINCE
from solver.simulate.steppers.factored import REACHES, factored
from solver.simulate.steppers.ketcheson import KETCHESON
from solver.simulate.steppers.rosenbrock import ROSENBROCK
from tests.simulations import orders, simulated, single_run, typed

METHODS = [
    DORMAND_PRINCE,
    KETCHESON,
    chebyshev(5),
    chebyshev(12),
    factored(10),
    factored(20),
    ROSENBROCK,
]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


def has_its_order(method, found):
    """The factored method's error of order 3 is so small that one of order 4 may hide it."""
    return -0.3 < orders(found)[0] - method.order < 0.3 + (method.name == "factored")


def errors(request, method, steps, exact, times):
    runs = (single_run(request, (8,), stepper=(method, step), times=times)[1] for step in steps)
    return [abs(values[:, 0, 0] - exact(np.array(times))).max() for values in runs]


@each_method
def test_order_on_a_nonlinear_forced_equation(method):
    request = typed("cos(t)*u^2", "0.4", [0, 1], 2)
    found = errors(
        request, method, [1 / 16, 1 / 32], lambda t: 1 / (2.5 - sin(t)), [0.5, 1, 1.5, 2]
    )
    assert orders(found)[0] == pytest.approx(method.order, abs=0.3)


@each_method
def test_order_between_steps(method):
    request, times = typed("cos(t)*u^2", "0.4", [0, 1], 2), list(np.linspace(0.01, 2, 397))
    found = errors(request, method, [1 / 16, 1 / 32], lambda t: 1 / (2.5 - sin(t)), times)
    assert orders(found)[0] == pytest.approx(method.order, abs=0.3)


@each_method
def test_order_with_delay(method):
    request = typed("exp(1)*delay(u, 1)", "1", [0, 1], 4, history={"u": "exp(t)"})
    found = errors(request, method, [1 / 8, 1 / 16], exp, [4])
    assert has_its_order(method, found)


@each_method
def test_order_with_a_window(method):
    request = typed("window(u, 1)/(1 - exp(-1))", "1", [0, 1], 4, history={"u": "exp(t)"})
    found = errors(request, method, [1 / 8, 1 / 16], exp, [4])
    assert has_its_order(method, found)


@pytest.mark.parametrize(
    "method",
    [*METHODS[:4], chebyshev(100), *map(factored, REACHES)],
    ids=lambda method: method.name,
)
def test_each_stepper_is_stable_as_far_as_it_claims(method):
    def after_one_step(reach):
        request = typed(f"-{reach}*x*u", "1", [0, 1], 1)
        return abs(single_run(request, (4000,), stepper=(method, 1))[1]).max()

    assert after_one_step(method.real_reach) <= 1 < after_one_step(2 * method.real_reach)


def test_the_implicit_stepper_is_stable_as_far_as_it_claims_under_diffusion():
    def after_ten_steps(reach):
        request = typed(
            "lap(u)", "cos(pi*x)", {"x": [0.5, 8.5], "boundary": "periodic"}, 10 * reach / 6.5
        )
        return abs(single_run(request, (8,), stepper=(ROSENBROCK, reach / 6.5))[1]).max()

    assert after_ten_steps(ROSENBROCK.real_reach) < 1 < after_ten_steps(1.2 * ROSENBROCK.real_reach)


def test_the_implicit_stepper_follows_a_slaved_variable_within_long_steps():
    request, times = (
        typed({"v": "1e9*(u^2 - v)", "u": "-u"}, {"u": 1, "v": 1}, [0, 1], 1),
        np.linspace(0.01, 1, 50),
    )
    found = errors(request, ROSENBROCK, [1 / 16, 1 / 32], lambda t: exp(-2 * t), list(times))
    assert orders(found)[0] > 2.7


def test_the_implicit_stepper_keeps_zeros():
    equations = {"u": "lap(u) + v", "v": "1e7*(u - v)"}
    request = typed(equations, dict.fromkeys("uv", "exp(-x^2)*(x < 20)"), [0, 400], 0.1)
    (x, _), values = single_run(request, (400,), stepper=(ROSENBROCK, 0.05))
    assert not values[0][x > 100].any()
    assert values[0, 0, 0] > 0.5


def test_a_jump_in_the_history_is_carried_forward_exactly():
    """u' = delay(u, 1) from u = 1 with no past is a polynomial on each unit of time."""
    request = typed("delay(u, 1)", "1", [0, 1], 4, history={"u": "0"}, tolerance=1e-3)
    exact = 1 + 3 + 2**2 / 2 + 1 / 6
    assert simulated(request)["fields"]["u"][-1] == pytest.approx(exact, rel=1e-12)


def test_a_window_forgets_what_has_left_it():
    definitions = {"r": "window(u, 1)"}
    request = typed("-5*u", "1", [0, 1], 40, definitions=definitions, outputs=["r"], tolerance=1e-2)
    assert abs(simulated(request)["fields"]["r"][-1]).max() < 1e-12
