"""Invasions in this process, from the same requests that the service takes."""

import json
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from schemas.invasion import InvasionRequest
from solver.limits import SolverLimits
from workers.operations.invasion import INVASION


@dataclass
class Context:
    workspace: Path
    limits: SolverLimits = field(default_factory=SolverLimits)
    threads: int = 1
    saves: bool = False
    kept: list = field(default_factory=list)

    def checkpoint_due(self):
        return self.saves

    def checkpoint(self, names):
        self.kept = list(names)


def model(infected, free=None, parameters=None, **equations):
    """S is lost to infection unless it is given an equation of its own."""
    return {
        "equations": {"S": "-beta*S*I", **equations},
        "infected": list(infected),
        "disease_free": free or {"S": 1},
        "parameters": {"beta": 2.0, "gamma": 1.0, "D": 1.0, **(parameters or {})},
    }


SIR = model("I", I="diffuse(D, I) + beta*S*I - gamma*I")
SEIR = model(
    "EI", parameters={"sigma": 1.5}, E="beta*S*I - sigma*E", I="D*lap(I) + sigma*E - gamma*I"
)


def with_infection(rate, **parameters):
    return model("I", parameters=parameters, I=rate)


def deadly(length, **more):
    return {"x": [0, length], "boundary": "fixed", **more}


def root(function, low, high):
    return brentq(function, low, high, xtol=1e-14)


def least_speed(growth, steepest=5):
    bounded = {"bounds": (1e-3, steepest), "method": "bounded", "options": {"xatol": 1e-9}}
    return minimize_scalar(lambda z: growth(z) / z, **bounded).fun


def agrees(found, **exact):
    """Each figure is right within its own estimate, and the estimates meet the tolerance."""
    assert found["tolerance_met"], found["warnings"]
    for name, value in exact.items():
        assert abs(found[name] - value) <= found["errors"][name], (name, found[name], value)


def asked(model=SIR, domain=None, period=None, tolerance=None, angle=None, **parameters):
    domain = {"x": domain} if isinstance(domain, list) else domain
    given = {"domain": domain, "period": period, "tolerance": tolerance, "angle": angle}
    return {"model": model, "parameters": parameters} | {
        name: value for name, value in given.items() if value is not None
    }


def checked(request, **limits):
    context = Context(Path(), SolverLimits(**limits))
    return INVASION.check(InvasionRequest.model_validate(request), context)


def invaded(request, context=None, **limits):
    """The result's JSON, with arrays for the coordinates and fields."""
    checked(request, **limits)
    with tempfile.TemporaryDirectory() as folder:
        context = context or Context(Path(folder), SolverLimits(**limits))
        outcome = INVASION.run(InvasionRequest.model_validate(request), context)
    fields = {name: np.array(one.values) for name, one in outcome.fields.items()}
    document = json.loads(outcome.document.model_dump_json())
    return document | dict(outcome.coordinates) | {"fields": fields}
