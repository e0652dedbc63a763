"""Seeded properties: any text is read or cleanly refused, and what is read can be written back."""

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from solver.errors import InputError
from solver.limits import SolverLimits
from solver.model.build import build_model
from solver.model.expression import parameter, variable
from solver.model.latex import model_latex
from solver.model.parameters import bind_parameters
from solver.model.scope import Scope
from solver.model.source import ModelSource
from solver.model.text import to_text

seeded = settings(
    max_examples=400, phases=[Phase.generate], derandomize=True, deadline=None, database=None
)
WORDS = [
    *("u", "a", "x", "t", "pi", "e", "0", "1", "2.5", "1e400", "1e-400", "**", ">=", "lambda"),
    *("lap(", "delay(", "window(", "conv(", "diffuse(", "erlang(", "gaussian(", "__import__("),
    *(" and ", " or ", "not ", "ifelse(", "div(", "grad(", "dxx(", "u(t", "_x", "_t", "d", "/dx"),
    *("∇", "∇²", "∇·", "∂", "/∂x", "∂_x", "∂²", "Δ", "\N{INCREMENT}", "^2", "ₓ"),
    *".,,(())+-*/^<=!'\"[]{};:\\#\0\n",
    *"\N{GREEK SMALL LETTER BETA}\N{MINUS SIGN}\N{SUPERSCRIPT TWO}\N{ARABIC-INDIC DIGIT THREE}",
]
texts = st.text(max_size=30) | st.lists(st.sampled_from([*WORDS, " "]), max_size=14).map("".join)
FORMS = ["({} + {})", "{} - {}", "{}*{}", "{}/{}", "({})^{}", "-{}*{}", "({} < {})", "min({}, {})"]
FORMS += ["lap({})*{}", "delay({}, a)/{}", "diffuse({}, {})", "conv({}, tophat(a)) + {}"]
FORMS += ["ifelse({} < 1, {}, a)", "(1 < {} < {})", "div(({})*grad({}))", "∂({})/∂x*Δ(u + {})"]
FORMS += ["({} < 1 or not {} < a)"]
sound = st.recursive(
    st.sampled_from(["u", "u(t - a)", "u_xx", "a", "x", "2", "0.125", "1e-20"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=12,
)


@seeded
@given(
    texts
    | st.builds(
        lambda whole, cut, more: whole[:cut] + more + whole[cut + 1 :],
        sound,
        st.integers(0, 20),
        texts,
    )
)
def test_any_text_is_read_or_refused_cleanly(text):
    try:
        model = build_model(ModelSource({"u": text}, parameters={"a": 1}))
        bind_parameters(model, {"a": 1})
    except InputError as error:
        refusal = error
    else:
        assert model_latex(model)["equations"]["u"]
        return
    assert refusal.field
    assert refusal.position is None or 1 <= refusal.position <= len(text) + 1
    assert str(refusal).encode()


@seeded
@given(sound)
def test_written_text_reads_back_as_the_same_tree(text):
    scope = Scope({"u": variable("u"), "a": parameter("a")}, SolverLimits())
    expr = scope.read(text, "first")
    assert scope.read(to_text(expr, 4000), "second") is expr
