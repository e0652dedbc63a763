"""Like operations done together, against the same done one by one."""

import numpy as np
import pytest

from solver.linear.characteristic.stages import Stages
from solver.linear.characteristic.uniform import uniform_rates
from solver.model.expression import ONE, node, parameter, variable
from solver.model.functions import FUNCTIONS
from solver.model.program import Program
from tests.analyses import age_groups, approx
from tests.waves import resolved


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_its_values_also_where_they_are_not_finite(name):
    u, v, a = variable("u"), variable("v"), parameter("a")
    pairs = [(u, v), (v, a), (a, ONE), (u * v, u + a)]
    outputs = [u, ONE, *(node(name, *pair[: FUNCTIONS[name].arity]) for pair in pairs)]
    states = np.array([[0.3, -2.0, 0.0, 1e300, 0.5], [0.7, 0.5, 0.0, 1e300, -3.0]])
    expected = np.broadcast_arrays(*Program(outputs, [u, v, a])([*states, 0.4]))
    np.testing.assert_allclose(Stages(outputs, [u, v], [a])(states, [0.4]), expected, rtol=1e-14)


def test_a_large_model_has_the_same_rates_for_one_state_a_few_and_very_many():
    model, parameters = resolved(age_groups(6))
    rates, states = uniform_rates(model), np.random.default_rng(0).random((12, 3, 5000))
    many = rates(states, parameters)
    assert rates(states[..., :4], parameters) == approx(many[..., :4], rel=1e-14)
    assert rates(states[:, 1, 2], parameters) == approx(many[:, 1, 2], rel=1e-14)
