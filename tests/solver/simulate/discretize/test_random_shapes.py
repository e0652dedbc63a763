"""What holds on any ground, however badly the grid resolves it."""

import random

import numpy as np
import pytest

from solver.simulate.discretize.discretization import Discretization, RunSettings
from solver.simulate.engine.integrator import Integrator
from solver.simulate.survey.survey import Survey
from tests.simulations import posed, typed


def random_shape(draw):
    """Ellipses, rectangles and winding strips. Some are thin, and some lie on faces or centres."""
    parts = []
    for _ in range(draw.randint(1, 4)):
        x, y = (draw.choice([draw.uniform(0, 10), draw.randint(0, 40) / 4]) for _ in "xy")
        turn, long = draw.choice([0, draw.uniform(0, 3)]), draw.randint(2, 12) / 4
        short = long * draw.choice([1, 0.5, draw.uniform(0.03, 1)])
        u = f"(cos({turn})*(x - {x}) + sin({turn})*(y - {y}))"
        v = f"(cos({turn})*(y - {y}) - sin({turn})*(x - {x}))"
        ellipse = f"(({u}/{long})^2 + ({v}/{short})^2 < 1)"
        rectangle = f"(abs({u}) < {long})*(abs({v}) < {short})"
        parts.append(draw.choice([ellipse, rectangle, f"(abs({u} - sin({v})) < {short / 2})"]))
    return f"({' + '.join(parts)} > 0)"


def random_ground(seed):
    draw = random.Random(seed)
    shape, equation = random_shape(draw), "lap(u)"
    domain = {"x": [0, 10], "y": [0, 10], "boundary": draw.choice(["no-flux"] * 2 + ["periodic"])}
    if seed % 4 < 2:
        domain["mask"] = f"1 - {shape}" if seed % 4 else shape
    elif seed % 4 == 2:
        equation = f"diffuse(1 - {draw.choice([0.5, 0.99])}*{shape}, u)"
    if seed % 4 == 3 or seed % 8 == 0:
        along = f"sin(x/1.3 + {draw.random()}) + cos(y/1.7) - {draw.random()}"
        domain["barriers"] = [{"along": along, "permeability": draw.choice([0, 0.1, 100])}]
    if seed % 5 == 0:
        equation += " - dx(0.5*u) + diffuse(u^2/20, u)"
    request = typed(equation, "2 + sin(2*x)*cos(3*y)", domain, 40, tolerance=1e-2)
    return Survey(posed(request).problem), (20, draw.randint(16, 26))


@pytest.mark.parametrize("seed", range(24))
def test_diffusion_conserves_settles_and_keeps_its_time_step(seed):
    survey, points = random_ground(seed)
    system = Discretization(survey, RunSettings(points, 1e-5))
    integrator, batches = Integrator(system), []
    integrator.begin()
    radius = integrator.arena.spectral_radius()
    integrator.finish(np.array([0, 0.1, 40]), lambda _, batch: batches.append(batch))
    values = np.nan_to_num(np.concatenate(batches)[:, 0])
    totals = (values * (system.cut.weights if system.cut else 1)).sum(axis=(1, 2))
    assert totals == pytest.approx(totals[0], rel=1e-12)
    assert radius < 1.3 * survey.transport_radius([axis.spacing for axis in system.grid.axes])
    if seed % 5:  # Drift may pile it up.
        assert 1 < values[-1][system.layout.inside].min() <= values[-1].max() < 3


@pytest.mark.parametrize("gap", [0, 1e-12, -1e-9, 1e-6, -1e-3, 0.25, 0.5 - 1e-9])
def test_a_coast_at_any_distance_from_a_centre_gives_the_same_accuracy_and_step(gap):
    coast = 7.25 + gap / 2
    domain = {"x": [0, 10], "y": [0, 4], "mask": f"x > {coast}"}
    request = typed("lap(u)", f"cos(pi*x/{coast})*cos(pi*y/4)", domain, 1)
    system = Discretization(Survey(posed(request).problem), RunSettings((20, 8), 1e-8))
    integrator, batches = Integrator(system), []
    integrator.begin()
    assert integrator.arena.spectral_radius() < 1.05 * system.time_scales.transport
    integrator.finish(np.ones(1), lambda _, batch: batches.append(batch))
    x, y = system.grid.mesh
    exact = (
        np.cos(np.pi * x / coast)
        * np.cos(np.pi * y / 4)
        * np.exp(-(np.pi**2) * (coast**-2 + 1 / 16))
    )
    assert np.nanmax(abs(batches[0][0, 0] - exact)) < 2e-4
