"""On random models, the quick routes agree with roots that the argument principle has counted."""

import numpy as np

from tests.analyses import approx, ask, draws, roots_of, typed

MEMORIES = ("{}", "delay({}, a)", "delay({}, b)", "window({}, a)/a", "delay({}, erlang(b, 3))")
SPREADS = ("{}", "{}", "conv({}, gaussian(1))", "conv({}, tophat(2))", "conv({}, exponential(1))")


def random_model(draw):
    random, equations = draw.random, {}
    for name in "uv":
        terms = [f"{draw(0.01, 3)}*lap({name}) - {draw(0.01, 1)}*{name}"]
        terms.append(f"{random.choice([0, 0, draw(0.1, 3)])}*dx({name})")
        for other in "uv":
            operand = random.choice(SPREADS).format(random.choice(MEMORIES).format(other))
            terms.append(f"({random.normal(-0.5, 1.5)})*{operand}")
        equations[name] = " + ".join(terms)
    return typed(equations, a=draw(0.3, 10), b=draw(0.3, 10))


def counted_roots(model, wavenumber, count):
    found = ask("roots", model, state={}, wavenumber=wavenumber, count=count)
    assert found.complete
    return roots_of(found)


@draws(5)
def test_the_dispersion_curve_is_the_rightmost_root(draw):
    model = random_model(draw)
    curve = ask("dispersion", model, state={}, range=[0, 3], points=7).curve
    assert curve.growth_rate == approx(
        [counted_roots(model, k, 1)[0].real for k in curve.wavenumber]
    )


@draws(5)
def test_hopf_points_account_for_each_oscillating_root_that_stops_growing(draw):
    model = random_model(draw)
    found = [ask("hopf", model, state={}, direction=way) for way in ("left", "right")]
    points = [point for each in found for point in each.points]
    assert all(each.complete for each in found)
    for point in found[0].points:
        miss = counted_roots(model, point.wavenumber, 24) - 1j * point.frequency
        assert np.abs(miss).min() < 1e-9
    wavenumbers = np.linspace(0.01, 3, 8)
    growing = [
        roots[roots.real > 0] for roots in (counted_roots(model, k, 24) for k in wavenumbers)
    ]
    crossings = np.histogram([point.wavenumber for point in points], wavenumbers)[0]
    # Without drift a real root can cross too, which is no Hopf point.
    if all(roots.imag.all() for roots in growing):
        assert (crossings >= np.abs(np.diff([len(roots) for roots in growing]))).all()
