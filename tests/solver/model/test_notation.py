"""Notation from papers gives the very tree of the plain form, and hints lead to no other model."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from schemas.model import TypedModel
from service.mathml import as_mathml
from solver.errors import InputError
from solver.limits import SolverLimits
from solver.model.calculus import derivative
from solver.model.expression import T, variable
from solver.model.latex import model_latex
from solver.model.program import evaluate
from workers.operations.models import model_source, read_model

seeded = settings(
    max_examples=150, phases=[Phase.generate], derandomize=True, deadline=None, database=None
)
VALUES = {"D": 1.5, "tau": 2.0, "a": 0.5, "beta": 3.0}


def built(**fields):
    return read_model(TypedModel(**fields), {}, SolverLimits())[0]


def model_of(text, **more):
    equations, definitions = {"S": "0", "I": text}, {"N": "S + I"}
    return built(equations=equations, definitions=definitions, parameters=VALUES | more)


def tree(text, **more):
    return model_of(text, **more).equations[1]


# Each plain form of a field u, with its other spellings.
SPELLINGS = {
    "dx({u})": ["{u}_x", "∂{u}/∂x", "d{u}/dx", "∂_x {u}", "∂ₓ{u}", "∂/∂x({u})", "∂({u})/∂x"],
    "dy({u})": ["{u}_y", "∂{u} / ∂y", "∂_{{y}}{u}"],
    "dx(dx({u}))": ["{u}_xx", "dxx({u})", "∂²{u}/∂x²", "∂^2{u}/∂x^2", "d^2{u}/dx^2", "∂_x^2 {u}"],
    "dy(dy({u}))": ["{u}_yy", "dyy({u})", "d²{u}/dy²"],
    "dy(dx({u}))": ["{u}_xy", "dxy({u})", "∂²{u}/∂x∂y"],
    "lap({u})": ["∇²{u}", "∇^2 {u}", "Δ{u}", "Δ({u})", "Δ {u}", "div(grad({u}))", "∇·∇{u}"],
    "lap(lap({u}))": ["∇⁴{u}", "Δ²{u}", "∇²∇²{u}"],
    "D*lap({u})": ["D∇²{u}", "DΔ{u}", "D Δ{u}", "D·∇²{u}"],
    "dx(D*dx({u}))": ["∂/∂x(D ∂{u}/∂x)", "dx(D*{u}_x)"],
    "diffuse(D, {u})": ["div(D*grad({u}))", "div(grad({u})*D)", "∇·(D∇{u})", "∇⋅[D ∇{u}]"],
    "diffuse(D, {u}) - diffuse(a*{u}, S)": ["div(D*grad({u}) - a*{u}*grad(S))"],
    "-lap({u}) + diffuse(D/N, S)": ["div(-grad({u}) + D*grad(S)/N)", "∇·(-(∇{u} - D∇S/N))"],
    "dx(S)*dx({u}) + dy(S)*dy({u})": ["∇S·∇{u}"],
    "delay({u}, tau)": ["{u}(t - tau)", "{u}(x, t - τ)", "{u}(x, y, t-tau)", "{u}(t - tau, x)"],
    "delay({u}, tau + a)": ["{u}(t - tau - a)", "{u}(t - (tau + a))", "{u}(-tau + t - a)"],
    "delay({u}, tau - a)": ["{u}(t + a - tau)"],
    "delay({u}, 1 + sin(t))": ["{u}(t - 1 - sin(t))"],
    "lap(delay({u}, 1))": ["Δ{u}(t - 1)"],
    "{u}": ["{u}(t)", "{u}(x, t)"],
    "(1 < t)*(t <= {u})": ["1 < t <= {u}", "t > 1 and {u} ≥ t"],
    "1 - (1 < {u})": ["not {u} > 1", "not({u} > 1)"],
    "1 - (1 - (t < 1))*(1 - (a < {u}))": ["t < 1 or {u} > a"],
    "(t < 1)*{u} + (1 - (t < 1))*a": ["ifelse(t < 1, {u}, a)"],
}
PAIRS = [(plain, other) for plain, others in SPELLINGS.items() for other in others]
AROUND = ["({0}) + ({1})", "({0})*({1})", "exp({0})/({1})", "-({0})^2 - a*({1})", "min({0}, {1})"]
pairs = st.recursive(
    st.builds(
        lambda pair, u: tuple(text.format(u=u) for text in pair),
        st.sampled_from(PAIRS),
        st.sampled_from("SIN"),
    ),
    lambda inner: st.builds(
        lambda form, one, other: tuple(map(form.format, one, other)),
        st.sampled_from(AROUND),
        inner,
        inner,
    ),
    max_leaves=5,
)


@pytest.mark.parametrize("plain", SPELLINGS)
def test_each_spelling_gives_the_plain_tree(plain):
    for spelling in SPELLINGS[plain]:
        assert tree(spelling.format(u="I")) is tree(plain.format(u="I")), spelling


@seeded
@given(pairs)
def test_spellings_give_the_plain_tree_in_any_company_and_can_be_typeset(pair):
    plain, spelt = map(model_of, pair)
    assert spelt.equations[1] is plain.equations[1]
    assert as_mathml(model_latex(spelt))["equations"]["I"].startswith("<math")


@pytest.mark.parametrize(
    "key", ["{}'", "{}\N{PRIME}", "{}_t", "d{}/dt", "∂{}/∂t", "∂_t {}", "d/dt {}", "{}'(t)"]
)
def test_each_key_names_the_equation_of_its_variable(key):
    equations = {"S": "-S*I", "I": "S*I - I", "R": "I"}
    model = built(equations={key.format(name): text for name, text in equations.items()})
    assert (model.variables, model.equations) == (
        ("S", "I", "R"),
        built(equations=equations).equations,
    )


@pytest.mark.parametrize(
    ("equations", "parameters", "started", "variables"),
    [
        ({"u_t": "-u_t"}, [], [], ("u_t",)),
        ({"u_t": "1"}, [], ["u_t"], ("u_t",)),
        ({"u_t": "1"}, [], ["u"], ("u",)),
        ({"N_t": "2*N"}, ["N"], [], ("N_t",)),
        ({"u": "u_t", "u_t": "-u"}, [], [], ("u", "u_t")),
        ({"I": "-I", "I_t": "I"}, [], [], ("I", "I_t")),
        ({"x_t": "x"}, [], ["x_t"], ("x_t",)),
    ],
)
def test_a_variable_may_still_be_named_with_t(equations, parameters, started, variables):
    assert model_source(TypedModel(equations=equations), parameters, started).variables == variables


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("I_x*I_xx", ["I_x", "I_xx"]),
        ("ΔI*Δt", ["DeltaI", "Deltat"]),
        ("dI/(1/dx)", ["dI", "dx"]),
        ("and*or", ["and", "or"]),
        ("not*ifelse", ["not", "ifelse"]),
        ("div*grad", ["div", "grad"]),
    ],
)
def test_a_users_own_names_win(text, names):
    values = dict(zip(names, (2.0, 3.0), strict=True))
    assert evaluate(tree(text, **values), values) == pytest.approx(6)


def test_a_quotient_of_own_names_is_no_derivative():
    assert tree("dI/dx", dI=1, dx=2).kind == "/"


def test_definitions_are_read_in_order_through_notation():
    definitions = {"c": "b(t - 1)", "b": "Δa + a_x", "a": "u^2"}
    plain = built(equations={"u": "delay(lap(u^2) + dx(u^2), 1)"})
    assert built(equations={"u": "c"}, definitions=definitions).equations == plain.equations


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("S(1 - I)", ["S*(...)", "S(t - tau)"]),
        ("I(t + tau)", ["I*(...)", "Later times"]),
        ("I(x - 1)", ["I*(...)", "conv(I, kernel)"]),
        ("I(tau)", ["I*(...)", "I(t - tau)"]),
        ("I[t - tau]", ["I*[", "u(t - tau)"]),
        ("(S*I)(x, t - tau)", [")*(", "delay(u, tau)"]),
        ("I(t - S)", ["I*(...)", "only numbers, parameters and t"]),
        ("beta(t)", ["beta*(...)", "beta alone"]),
        ("1/2I", ["/(2*I)", "/2*I"]),
        ("S/betaN", ["(beta*N)"]),
        ("Ixx", ["I*x*x", "I_xx"]),
        ("I2", ["I^2", "new parameter"]),
        ("I 2", ["I*2", "I^2", "I2"]),
        ("S0", ["not S", "new parameter"]),
        ("I_z", ["along x and y", "new parameter"]),
        ("D_x*I", ["new parameter"]),
        ("Δtau*I", ["new parameter", "lap(tau)"]),
        ("ΔI^2", ["lap(u^2)", "lap(u)^2"]),
        ("∂I/∂x^2", ["∂²u/∂x²", "(∂u/∂x)^2"]),
        ("∂I/∂t", ["right-hand side"]),
        ("sin x", ["sin(u)", "sin*x"]),
        ("a*grad(I)", ["div(D*grad(u))", "dx(u)"]),
        ("div(a*I)", ["div(D*grad(u))", "dx(v*u)"]),
        ("a*(t > 1) and t < 3", ["all of it in brackets"]),
        ("5%", ["0.05", "mod(a, b)"]),
    ],
)
def test_a_hint_names_all_that_the_text_could_mean(text, meant):
    with pytest.raises(InputError) as refusal:
        tree(text)
    assert refusal.value.field == "model.equations.I"
    assert [words for words in meant if words not in str(refusal.value)] == []


def test_a_parameter_named_delta_makes_the_laplacian_ambiguous():
    with pytest.raises(InputError, match=r"Delta\*I.*lap\(I\)"):
        tree("ΔI", Delta=1)


@pytest.mark.parametrize(
    ("branch", "value", "slope"),
    [
        ("S/I", 1.5, -0.75),
        ("log(I)", np.log(2), 0.5),
        ("I^a + sqrt(I)", 2 * 2**0.5, 2**-0.5),
        ("exp(-1000*I)", 0, 0),
        ("log(1 + I)/I", np.log(3) / 2, 1 / 6 - np.log(3) / 4),
        ("ifelse(I > 1, log(I - 1), 1/I)", 0, 1),
    ],
)
def test_the_branch_not_taken_spoils_neither_value_nor_slope(branch, value, slope):
    chosen = tree(f"ifelse(I > 0, {branch}, 7*I)")
    state = {variable("S"): 3.0, variable("I"): np.array([-1.0, 0.0, 2.0]), T: 0.0}
    assert evaluate(chosen, VALUES, state) == pytest.approx([-7, 0, value])
    assert evaluate(derivative(chosen, variable("I")), VALUES, state) == pytest.approx(
        [7, 7, slope]
    )


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("DΔI + I(t - tau)", r"D\,\Delta I + I\left(t - \tau\right)"),
        ("div(D*grad(I))", r"\nabla \cdot \left(D\,\nabla I\right)"),
        ("∂²I/∂x²*(1 < t <= 3)", r"\partial_{xx} I\,\left(1 < t \le 3\right)"),
        ("(t < 1 or a) and not a", r"\left(t < 1 \lor a\right) \land \lnot a"),
    ],
)
def test_notation_is_typeset_as_it_was_typed(text, latex):
    assert model_latex(model_of(text))["equations"]["I"].endswith(f"= {latex}")
