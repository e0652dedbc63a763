"""Simulations in this process, from the same requests that the service takes."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from schemas.simulation import SimulationRequest
from solver.limits import SolverLimits
from solver.simulate.convergence.checkpoints import LocalHost
from solver.simulate.discretize.discretization import Discretization, RunSettings
from solver.simulate.engine.compiled.records import Status
from solver.simulate.engine.integrator import Integrator
from solver.simulate.problem.problem import Data, data_leaf
from solver.simulate.simulation import simulate
from solver.simulate.survey.survey import Survey
from workers.operations.simulation.outcome import outcome_of
from workers.operations.simulation.request import pose

SIR = {
    "equations": {"S": "-beta*S*I", "I": "D*lap(I) + beta*S*I - gamma*I"},
    "parameters": {"beta": 2, "gamma": 0.5, "D": 1},
    "infected": ["I"],
    "disease_free": {"S": 1},
}


def typed(equations, initial, domain, t_end, infected=None, **more):
    """A request. One equation and one initial state are those of `u`."""
    equations = {"u": equations} if isinstance(equations, str) else equations
    initial = initial if isinstance(initial, dict) else {"u": initial}
    domain = {"x": domain} if isinstance(domain, list) else domain
    model = {"equations": equations, "definitions": more.pop("definitions", {})}
    if infected:
        model |= {"infected": infected, "disease_free": {}}
    request = {"model": model, "domain": domain, "initial": initial, "t_end": t_end}
    return {**request, "frames": 11, **more}


def fixed(value):
    return {"type": "fixed", "value": value}


def posed(request, start=None, **limits):
    """`start` is a function of x and y that replaces the initial state of a single variable."""
    asked = pose(SimulationRequest.model_validate(request), SolverLimits(**limits))
    if start is None:
        return asked
    leaf = data_leaf("start")
    data = {**asked.problem.data, leaf: Data(lambda x, y, _: start(x, y), cells=(8, 8))}
    return replace(asked, problem=replace(asked.problem, initial=(leaf,), data=data))


def simulated(request, threads=1, host=None, start=None, **limits):
    """The result's JSON, with arrays for the coordinates, fields and `arrival_time`."""
    with tempfile.TemporaryDirectory() as folder:
        asked = posed(request, start, **limits)
        outcome = outcome_of(
            asked, simulate(asked.problem, host or LocalHost(Path(folder), threads))
        )
        fields = {name: np.array(list(field.values)) for name, field in outcome.fields.items()}
    result = json.loads(outcome.document.model_dump_json()) | dict(outcome.coordinates)
    return result | {"fields": fields, "arrival_time": outcome.maps["arrival_time"].values}


def true_error(result, exact, name="u"):
    """Over all frames but the first, relative to the largest value. `exact` takes t, x and y."""
    if "y" in result:
        t, y, x = np.ix_(result["t"], result["y"], result["x"])
        expected = exact(t, x, y)
    else:
        expected = exact(*np.ix_(result["t"], result["x"]))
    miss = abs(result["fields"][name] - expected)
    return np.nanmax(miss[1:]) / abs(np.where(np.isnan(miss), 0, expected)).max()


def single_run(request, points, step_tolerance=1e-12, stepper=None, times=None, start=None):
    """One run with no refinement: its grid's mesh, and the first variable at `times`.

    `stepper` is a method and a step, in place of adaptive steps.
    """
    survey = Survey(posed(request, start).problem)
    integrator = Integrator(Discretization(survey, RunSettings(points, step_tolerance)))
    integrator.begin()
    if stepper:
        integrator.arena.use(stepper[0])
        integrator.arena.set(
            proposed_step=stepper[1], longest_step=stepper[1], review_at=10**9, tolerance=1e6
        )
    batches, times = [], np.array(times or [survey.problem.t_end], float)
    integrator.finish(times, lambda _, batch: batches.append(batch))
    assert integrator.arena.advance(1) == Status.FINISHED
    return integrator.system.grid.mesh, np.concatenate(batches)[:, 0]


def orders(errors, ratio=2):
    return np.log(np.divide(errors[:-1], errors[1:])) / np.log(ratio)
