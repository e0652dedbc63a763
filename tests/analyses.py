"""Asking an analysis in process, as its route does."""

import numpy as np
import pytest

from solver.limits import SolverLimits
from workers.kinds import ANALYSES

approx = pytest.approx


def ask(route, model, parameters=None, **fields):
    analysis = ANALYSES[route]
    request = analysis.request(model=model, parameters=parameters or {}, **fields)
    return analysis.run(request, SolverLimits())


def typed(equations, infected=None, disease_free=None, definitions=None, **parameters):
    """`infected` is one string of names; with it, the disease-free state defaults to zero."""
    return {
        "equations": equations,
        "definitions": definitions or {},
        "parameters": {name: float(value) for name, value in parameters.items()},
        "infected": infected and infected.split(),
        "disease_free": disease_free or ({} if infected else None),
    }


def age_groups(count, incidence="{}"):
    """SI with births, in like groups that mix evenly. R0 is beta/(1 + mu)."""
    groups = range(count)
    force = incidence.format("(" + " + ".join(f"I{i}" for i in groups) + ")")
    equations = {f"S{i}": f"mu*(1/{count} - S{i}) - beta*S{i}*force" for i in groups}
    equations |= {f"I{i}": f"lap(I{i}) + beta*S{i}*force - (1 + mu)*I{i}" for i in groups}
    hosts = {f"S{i}": f"1/{count}" for i in groups}
    infected = " ".join(f"I{i}" for i in groups)
    return typed(equations, infected, hosts, {"force": force}, beta=2, mu=0.02)


def roots_of(result):
    return np.array([complex(root.re, root.im) for root in result.roots])


class Draw:
    """Seeded positive numbers, spread evenly in the logarithm."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def __call__(self, low, high):
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))


def draws(count):
    """Runs a test with `count` seeds, through the fixture `draw`."""
    return pytest.mark.parametrize("draw", range(count), indirect=True)
