"""Invasions in this process, from the same requests that the service takes."""

import json
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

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
