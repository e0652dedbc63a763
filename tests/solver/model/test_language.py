"""The equation language: what text means, and how what is wrong is refused."""

import numpy as np
import pytest

from solver.errors import InputError, LimitError
from solver.limits import SolverLimits
from solver.model.build import build_model
from solver.model.calculus import derivative
from solver.model.catalogue import catalogue_names, catalogue_source, extend
from solver.model.expression import parameter
from solver.model.functions import NAMED
from solver.model.latex import model_latex
from solver.model.parameters import bind_parameters
from solver.model.program import evaluate
from solver.model.scope import Scope
from solver.model.source import ModelSource

VALUES = {"beta": 2.0, "S": 3.0, "I": 5.0, "E": 7.0, "lambda": 11.0, "mu1": 0.5}


def read(text):
    return Scope({name: parameter(name) for name in VALUES}, SolverLimits()).read(text, "field")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1e-2 + .5 + 2.", 2.51),
        ("E*I + lambda", 46),
        ("max(1, S, 2) + (S < I) + (S >= I)", 4),
        ("\N{GREEK SMALL LETTER BETA}\N{MIDDLE DOT}S\N{MULTIPLICATION SIGN}I \N{MINUS SIGN} 1", 29),
        ("\N{GREEK SMALL LETTER MU}1*cos(\N{GREEK SMALL LETTER PI})", -0.5),
    ],
)
def test_meaning(text, value):
    assert evaluate(read(text), VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words", "position"),
    [
        ("2I", r"2\*I", 2),
        ("beta S I", r"beta\*S", 6),
        ("betaSI", r"beta\*S\*I", 1),
        ("0,5*S", "0.5", 2),
        ("S*bta", "beta", 3),
        ("S(1 - I)", r"S\*\(", 1),
        ("print(S)", "print", 1),
        ("delay(S)", r"delay\(u, tau\)", 1),
        ("delay(S, x)", "cannot vary", 1),
        ("conv(S, 1)", "needs a kernel", 1),
    ],
)
def test_refusals_give_the_position_and_the_likely_fix(text, words, position):
    with pytest.raises(InputError, match=words) as refusal:
        read(text)
    assert (refusal.value.field, refusal.value.position) == ("field", position)


@pytest.mark.parametrize("name", NAMED)
def test_derivatives_match_differences(name):
    expr = read(f"{name}(mu1, 0.3)" if NAMED[name].arity == 2 else f"S*{name}(mu1^S + 0.1)/mu1")
    ahead, behind = (evaluate(expr, {**VALUES, "mu1": 0.5 + step}) for step in (1e-6, -1e-6))
    slope = evaluate(derivative(expr, parameter("mu1")), VALUES)
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-7, abs=1e-8)


def test_definitions_that_double_are_refused_quickly():
    doubling = {f"d{n}": f"d{n - 1}*d{n - 1} + 1" for n in range(1, 150)} | {"d0": "u"}
    with pytest.raises(LimitError, match="expression_size"):
        build_model(ModelSource({"u": "d149"}, doubling))


def test_a_tower_of_powers_is_refused():
    with pytest.raises(InputError, match="not a finite number"):
        bind_parameters(build_model(ModelSource({"u": "9^9^9^9*u"})), {})


def test_definitions_in_a_circle_are_refused():
    with pytest.raises(InputError, match="circle"):
        build_model(ModelSource({"u": "a"}, {"a": "b + u", "b": "a"}))


@pytest.mark.parametrize("name", catalogue_names())
def test_catalogue_models_are_complete(name):
    source = catalogue_source(name.upper())
    model = build_model(source)
    assert np.isfinite(list(bind_parameters(model, source.parameters).values())).all()
    assert all(info.meaning for info in source.parameter_info.values())
    assert {"domain", "initial", "t_end"} <= source.example.keys()
    assert model_latex(model)["equations"].keys() == set(model.variables)


def test_changing_a_model_drops_formulas_that_were_derived_for_it():
    base = catalogue_source("sirs-delay")
    assert extend(base, parameters={"beta": 3}).hopf_quantities == base.hopf_quantities != {}
    assert not extend(base, definitions={"r": "2*window(i, omega)"}).hopf_quantities


def test_latex():
    model = build_model(
        ModelSource({"u": "D_1*lap(u) + beta*(1 - u)*2/u^2"}, {}, {"D_1": 1, "beta": 1})
    )
    assert model_latex(model)["equations"]["u"] == (
        r"\frac{\partial u}{\partial t} = D_{1}\,\nabla^{2} u + "
        r"\frac{\beta\,\left(1 - u\right) \cdot 2}{u^{2}}"
    )
