"""Answers do not depend on the units, nor on the names and order of the variables."""

import re

import numpy as np

from tests.analyses import approx, ask, draws, roots_of, typed

EQUATIONS = {
    "S": "DS*lap(S) + mu*(N - S) - force*S + gamma*delay(I, omega)*0.9",
    "E": "force*S - (sigma + mu)*E",
    "I": "DI*lap(I) - v*dx(I) + sigma*E - (gamma + mu)*I",
}
FORCE = "beta*conv(I, exponential(ell))"


def seirs(draw, people=1.0, time=1.0, length=1.0):
    rates = {"mu": draw(0.002, 0.005), "sigma": draw(3, 10), "gamma": 1.0}
    parameters = {name: rate / time for name, rate in rates.items()} | {
        "N": people,
        "beta": draw(3, 6) / people / time,
        "omega": draw(12, 20) * time,
        "ell": draw(0.2, 1) * length,
        "v": draw(0.01, 0.05) * length / time,
        "DS": draw(0.05, 0.1) * length**2 / time,
        "DI": draw(0.5, 2) * length**2 / time,
    }
    return typed(EQUATIONS, "E I", {"S": "N"}, {"force": FORCE}, **parameters)


def figures(model, infectious="I", people=1.0, time=1.0, length=1.0):
    """One answer of every kind, in the original units."""
    states, speed = ask("equilibria", model), ask("wave-speed", model)
    hopf, peak = ask("hopf", model), ask("dispersion", model, points=2).peak
    assert hopf.points
    return [
        states.r0,
        states.invasion_rate * time,
        *(endemic.state[infectious] / people for endemic in states.endemic),
        *np.array([speed.c_left, speed.c_right, *(p.speed for p in hopf.points)]) * time / length,
        speed.decay_rate * length,
        peak.growth_rate * time,
        *roots_of(ask("roots", model, wavenumber=0.3 / length, count=5)) * time,
        *roots_of(ask("roots", model, speed=2 * length / time, count=5)) * length,
    ]


@draws(4)
def test_a_change_of_units(draw):
    units = {"people": draw(1e-6, 1e9), "time": draw(1e-4, 1e6), "length": draw(1e-4, 1e6)}
    start = draw.random.bit_generator.state
    plain = seirs(draw)
    draw.random.bit_generator.state = start
    assert figures(seirs(draw, **units), **units) == approx(figures(plain), rel=1e-7)


@draws(2)
def test_a_renaming_and_reordering(draw):
    names = dict(zip("SEI", draw.random.permutation(["lambda", "x1", "pi"]).tolist(), strict=True))

    def renamed(text):
        return re.sub(r"\b[SEI]\b", lambda found: names[found[0]], text)

    model = seirs(draw)
    equations = {renamed(name): renamed(EQUATIONS[name]) for name in "IES"}
    other = typed(
        equations,
        renamed("I E"),
        {names["S"]: "N"},
        {"force": renamed(FORCE)},
        **model["parameters"],
    )
    assert figures(other, names["I"]) == approx(figures(model), rel=1e-8)
