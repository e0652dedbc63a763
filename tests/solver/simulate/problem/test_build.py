"""A problem built in the solver alone, and given other values of its parameters."""

import pytest

from solver.errors import InputError
from solver.model.source import ModelSource
from solver.simulate.problem.build import build_problem, with_parameters
from solver.simulate.problem.specification import Specification, Wall

SIS = ModelSource(
    {"I": "D*lap(I) + beta*delay(I, tau)*(1 - I) - gamma*I"}, parameters={"gamma": 0.5, "tau": 1}
)


@pytest.fixture
def problem():
    return build_problem(
        Specification(
            SIS,
            extent=[(0, 10)],
            t_end=1,
            parameters={"R0": 3, "beta": "R0*gamma", "D": "1 + hills*x", "hills": 0.1, "seed": 1},
            initial={"I": "log(1 + seed)"},
            boundary={"left": Wall("robin", a="gamma", b="hills")},
        )
    )


def test_a_formula_follows_the_parameters_in_it_until_it_is_given_itself(problem):
    assert problem.numbers["beta"] == 1.5
    assert with_parameters(problem, {"R0": 4, "gamma": 2}).numbers["beta"] == 8
    fixed = with_parameters(problem, {"beta": 7})
    assert with_parameters(fixed, {"R0": 4}).numbers["beta"] == 7
    assert problem.numbers["R0"] == 3


@pytest.mark.parametrize(
    ("values", "field", "words"),
    [
        ({"gama": 1}, "parameters.gama", "Did you mean 'gamma'"),
        ({"D": 1}, "parameters.D", "varies with place"),
        ({"R0": float("nan")}, "parameters.R0", "finite"),
        ({"R0": 1e308, "gamma": 10}, "parameters.beta", "finite"),
        ({"tau": -1}, "parameters", "cannot be negative"),
        ({"seed": -2}, "initial.I", "not a finite number"),
        ({"gamma": 0, "hills": 0}, "domain.boundary", "not both zero"),
    ],
)
def test_bad_values_name_their_field(problem, values, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        with_parameters(problem, values)
    assert refusal.value.field == field
