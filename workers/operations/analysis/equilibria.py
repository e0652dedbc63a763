"""Steady states, their stability, and R0."""

from typing import Any

import numpy as np

from schemas.analysis.common import ComplexNumber
from schemas.analysis.equilibria import (
    ConservedTotal,
    EquilibriaRequest,
    EquilibriaResult,
    Equilibrium,
    NextGeneration,
)
from solver.arrays import Parameters, Reals
from solver.limits import SolverLimits
from solver.linear.characteristic.matrix import NotDifferentiableError, linearise
from solver.linear.equilibria.disease_free import (
    disease_free_state,
    invasion_gap,
    natural_state_hint,
)
from solver.linear.equilibria.search import SteadyState
from solver.linear.equilibria.stability import invasion_rate, uniform_stability
from solver.linear.equilibria.states import (
    EndemicStates,
    definition_values,
    endemic_states,
    negative_state_warnings,
)
from solver.linear.reproduction.next_generation import NoReproductionNumberError, next_generation
from solver.linear.spectrum.tails import tail_warnings
from solver.linear.spreading.assumptions import host_warnings
from solver.model.model import Model
from solver.model.text import to_text
from workers.operations.analysis.common import finite, named, within_float_range
from workers.operations.contract import Analysis
from workers.operations.models import provenance, resolve

_LONGEST_TERMS = SolverLimits.expression_length
"""As long as a model may send back in `new_infections`."""


@within_float_range
def equilibria(request: EquilibriaRequest, limits: SolverLimits) -> EquilibriaResult:
    model, parameters = resolve(request, limits)
    free = None if model.disease_free is None else disease_free_state(model, parameters)
    found = endemic_states(model, parameters)
    totals = [None] * len(found.laws) if found.totals is None else found.totals.tolist()
    result = EquilibriaResult(
        **provenance(model, parameters),
        **_invasion(model, parameters, free),
        disease_free=None
        if free is None
        else _equilibrium(model, parameters, SteadyState(free, True)),
        endemic=[_equilibrium(model, parameters, steady) for steady in found.states],
        conserved=[
            ConservedTotal(weights={n: w for n, w in named(model, law).items() if w}, value=total)
            for law, total in zip(found.laws, totals, strict=True)
        ],
        warnings=[
            *host_warnings(model, parameters),
            *_warnings(found),
            *negative_state_warnings(model, parameters),
        ],
    )
    result.warnings += _tail_warnings(model, parameters, result)
    return result


def _tail_warnings(model: Model, parameters: Parameters, result: EquilibriaResult) -> list[str]:
    found: list[str] = []
    for one in filter(None, [result.disease_free, *result.endemic]):
        rates = [one.leading_root.re] if one.leading_root else []
        if one is result.disease_free and result.invasion_rate is not None:
            rates.append(result.invasion_rate)
        if rates and min(rates) < 0:
            whole = linearise(model, parameters, np.array(list(one.state.values())))
            found += tail_warnings([whole], min(rates))
    return list(dict.fromkeys(found))


def _equilibrium(model: Model, parameters: Parameters, steady: SteadyState) -> Equilibrium:
    state = steady.values
    stability = uniform_stability(model, parameters, state, at_fold=steady.uncertainty > 0)
    rate = stability.rate
    definitions = definition_values(model, parameters, state)
    return Equilibrium(
        state=named(model, state),
        definitions={name: finite(value) for name, value in definitions.items()},
        stable=stability.stable,
        leading_root=None if rate is None else ComplexNumber(re=rate.real, im=abs(rate.imag)),
        neutral_roots=stability.neutral,
        isolated=steady.isolated and not stability.neutral,
        reason=stability.reason,
    )


def _invasion(model: Model, parameters: Parameters, free: Reals | None) -> dict[str, Any]:
    answer: dict[str, Any] = dict.fromkeys(("r0", "invasion_rate", "next_generation", "reason"))
    if (gap := invasion_gap(model)) or free is None:
        reason = f'R0 and the invasion rate need "{gap}" in the model.'
        return answer | {"reason": reason + natural_state_hint(model, parameters)}
    try:
        rate = answer["invasion_rate"] = invasion_rate(model, parameters, free)
    except NotDifferentiableError as error:
        return answer | {"reason": str(error).replace("at this state", "at the disease-free state")}
    try:
        found = next_generation(model, parameters, free, rate)
    except NoReproductionNumberError as error:
        return answer | {"reason": str(error)}
    matrices = NextGeneration(
        variables=list(found.names),
        new_infections=found.new_infections.tolist(),
        transitions=found.transitions.tolist(),
        terms={name: to_text(expr, _LONGEST_TERMS) for name, expr in found.terms.items()},
    )
    return answer | {"r0": found.r0, "next_generation": matrices}


def _warnings(found: EndemicStates) -> list[str]:
    warnings = []
    if not all(steady.isolated for steady in found.states):
        warnings.append(
            "Some endemic states form a line or surface, of which one arbitrary member is listed. "
            'If a total is conserved, "disease_free" fixes its value.'
        )
    if uncertainty := max((steady.uncertainty for steady in found.states), default=0.0):
        warnings.append(
            "Several endemic states meet in one, as at a fold. It is listed once, and its values "
            f"are certain only to about {uncertainty:.0e} of their size."
        )
    if not found.exhaustive:
        warnings.append(
            "So many sets of classes can stay empty that not all were tried; "
            "states in which some classes are empty may be missing."
        )
    return warnings


EQUILIBRIA = Analysis(EquilibriaRequest, EquilibriaResult, equilibria)
