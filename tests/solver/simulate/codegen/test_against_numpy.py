"""Generated code against the plain NumPy evaluator, on random models, grids and boundaries."""

import random
from functools import cache

import numpy as np
import pytest

from solver.model.expression import walk
from solver.model.operators import OPERATORS
from solver.simulate.discretize.discretization import Discretization, RunSettings
from solver.simulate.discretize.edge_terms import edge_term
from solver.simulate.discretize.evaluator import evaluate_plainly
from solver.simulate.discretize.stencils import STENCILS
from solver.simulate.engine.integrator import Integrator
from solver.simulate.engine.snapshot import Snapshot
from solver.simulate.steppers.contract import DEGREE, END, START
from solver.simulate.survey.survey import Survey
from tests.simulations import posed, typed

SEEDS = range(48)
NOW = 0.3
DAILY = {"times": [-1, 0.05, 0.2, 0.5, 2], "values": [1, 0.5, 2, 0.7, 1]}
FUNCTIONS = [
    "{}*{}",
    "{}/(1 + {}^2)",
    "exp(-{})*{}",
    "(1 - exp(-{}))*sqrt({})",
    "{}^0.7*{}^p",
    "max({}, 0.5)*tanh({})",
    "log(2 + {}^2) - {}",
    "(2 + sin(x + t))*{} + (x > 3.3)*{}",
]
KERNELS = ["gaussian(0.3)", "gaussian(4)", "exponential(0.5)", "exponential(3)", "tophat(0.8)"]
READINGS = [
    "{}",
    "delay({}, 0.7)",
    "delay({}, erlang(p, 2))",
    "delay({}, lognormal(p, 0.3))",
    "delay({}, 0.5 + 0.2*sin(t)*daily)",
    "integral({})",
    "daily*delay(daily*{}, 0.2)",
    "window({}, 0.9)",
    "window({}, 1e-5)",
    *(f"conv({{}}, {kernel})" for kernel in KERNELS),
]
MOVES = [
    "0",
    "p*lap(@)",
    "lap(@) - 0.4*dx(@) + p*dy(@)",
    "0.001*lap(@) - dx((2 + cos(x))*@) - 3*dy(@)",
    "diffuse(1 + @^2, @)",
    "diffuse(1 + 4*(x + y > 4.2), @) + @*dx(@)",
    "dx((2 + sin(x))*dx(@)) + lap(@) + 0.3*dx(dy(@))",
    "lap(@) - 0.1*lap(lap(@))",
    "lap(@) + 0.3*lap(delay(@, 0.4))",
    "lap(@) + lap(window(@^2, 0.9)) - dx(conv(@, gaussian(0.4)))",
    "lap(@) + 0.2*lap(u)",
    "dx(@)",
]
WALLS = [
    "no-flux",
    "zero-gradient",
    "fixed",
    {"type": "fixed", "value": "1 + sin(t + x - y)"},
    {"type": "robin", "a": 2, "b": "p", "value": "0.5 + y"},
    {"type": "robin", "a": 0, "b": 1, "value": "t"},
    {"type": "robin", "a": 0, "b": 1, "value": "x*u^2 + daily*integral(x*u) + delay(u, 0.4)"},
]
MASKS = [None, None, "(x - 4)^2 + (y - 1)^2 < 2", "(x < 0.7) + (abs(x - 5) < 0.4)*(y < 2)"]


def random_request(draw, axes):
    names = "uvw"[: draw.randint(1, 3)]

    def reaction(depth):
        if not depth:
            return draw.choice(names)
        inner = draw.choice(FUNCTIONS).format(f"({reaction(depth - 1)})", draw.choice(names))
        return draw.choice(READINGS).format(inner)

    equations = {
        name: f"{draw.choice(MOVES).replace('@', name)} + p*{reaction(draw.randint(1, 2))}"
        for name in names
    }
    boundary = {}
    for axis, sides in zip(axes, (("left", "right"), ("bottom", "top")), strict=False):
        if draw.random() < 0.25:
            boundary[axis] = "periodic"
        else:
            boundary |= {side: {name: draw.choice(WALLS) for name in names} for side in sides}
    domain = {**dict(zip(axes, ([0, 8], [0, 5]), strict=False)), "mask": draw.choice(MASKS)}
    if draw.random() < 0.3:
        permeability = draw.choice(["0", "p*(1 + y)", "0.5 + t"])
        domain["barriers"] = [{"along": "x - 6.3 - 0.2*y", "permeability": permeability}]
    return typed(
        equations,
        dict.fromkeys(names, "1 + 0.5*cos(x + y)"),
        {**domain, "boundary": boundary},
        2,
        parameters={"p": draw.choice([0.6, 2]), "daily": DAILY},
        definitions={"extra": f"daily*{reaction(1)} + lap({names[-1]})"},
        outputs=["extra"] * draw.randint(0, 1),
    )


@cache
def random_system(seed):
    """Every eighth has enough cells for two threads, or for several strips on a line."""
    draw = random.Random(seed)
    axes = "xy"[: 1 + seed % 3 % 2]
    problem = posed(random_request(draw, axes)).problem
    fewest, most = ((1100, 2300), (200, 220))[len(axes) - 1] if seed % 8 == 7 else (8, 40)
    points = tuple(draw.randint(fewest, most) for _ in axes)
    populations = frozenset(name for name in problem.variables if draw.random() < 0.5)
    return Discretization(Survey(problem), RunSettings(points, 1e-3, populations))


@pytest.mark.parametrize("seed", SEEDS)
def test_generated_code_agrees_with_numpy(seed):
    system, draw = random_system(seed), np.random.default_rng(seed)
    plan, layout = system.plan, system.layout
    # Rough, so that every weight counts, and with undershoots.
    state = draw.uniform(-0.2, 1.5, (len(plan.names), layout.stride))
    past = draw.uniform(-0.1, 0.6, (2, len(plan.stored), DEGREE + 1, layout.stride))
    spans = np.array([[-5.0, 4.7], [-0.3, 1.0]])

    def lagged(name, t):
        segment = int(t >= spans[1, 0])
        fraction = (t - spans[segment, 0]) / spans[segment, 1]
        coefficients = past[segment, plan.stored.index(name)]
        return layout.padded(np.polynomial.polynomial.polyval(fraction, coefficients))

    integrator = Integrator(system, threads=2)
    blank = integrator.snapshot()
    given = {"state": state} | ({"past_times": spans, "past": past} if plan.stored else {})
    integrator.resume(Snapshot(blank.facts, {**blank.arrays, **given}))
    arena = integrator.arena
    for routine, name in ((plan.rates, "rates"), (plan.outputs, "outputs")):
        if routine:
            # An output may be one array more than the state has, and runs into the next register.
            arena.evaluate(getattr(arena.clock, name), START, END, NOW)
            found = layout.inner(np.vstack([arena.register(END), arena.register(END + 1)]))
            expected = evaluate_plainly(system, routine.results, layout.padded(state), NOW, lagged)
            for mine, plain in zip(found, expected[:, layout.inside], strict=False):
                assert np.isfinite(plain).all()
                assert abs(mine[layout.inside] - plain).max() <= 1e-12 * abs(plain).max()
    arena.close()


def test_the_random_cases_cover_every_part():
    systems = [random_system(seed) for seed in SEEDS]
    parts = [part for one in systems for part in walk(one.plan.rates.results)]
    typed_parts = [part for one in systems for part in walk(one.plan.scheme.equations)]
    assert {part.kind for part in typed_parts} >= set(OPERATORS)
    assert {part.name[:-2] for part in parts if part.kind == "stencil"} == set(STENCILS)
    for sides in (2, 4):
        rules = [rule for one in systems for rule in one.ghost_rules.values() if len(rule) == sides]
        kinds = {side.kind for rule in rules for side in rule}
        assert kinds >= {"wrap", "mirror", "reflection", "polynomial"}
    every = [side for one in systems for rule in one.ghost_rules.values() for side in rule]
    assert any(side.kind == "extrapolation" for side in every)
    terms = [edge_term(part) for part in parts if part.kind == "edge"]
    assert {term.kind for term in terms} == {"diffusion", "flux", "slope", "damping"}
    assert any(term.changing for term in terms)
    assert any(term.resisted for term in terms)
    assert any(one.plan.contacts and one.layout.open_cells is not None for one in systems)
    assert any(Integrator(one, threads=2).arena.threads == 2 for one in systems[7::8])
