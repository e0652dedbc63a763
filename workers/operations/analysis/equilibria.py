"""Steady states, their stability, and R0."""

from typing import Any

from schemas.analysis.common import ComplexNumber
from schemas.analysis.equilibria import (
    ConservedTotal,
    EquilibriaRequest,
    EquilibriaResult,
    Equilibrium,
    NextGeneration,
)
from solver.limits import SolverLimits
from solver.linear.arrays import Parameters, Reals
from solver.linear.characteristic import NotDifferentiableError
from solver.linear.reproduction import next_generation
from solver.linear.stability import invasion_rate, uniform_stability
from solver.linear.steady import (
    EndemicStates,
    definition_values,
    disease_free_state,
    endemic_states,
    invasion_gap,
)
from solver.model.model import Model
from workers.operations.analysis.common import finite, named, within_float_range
from workers.operations.contract import Analysis
from workers.operations.models import provenance, resolve


@within_float_range
def equilibria(request: EquilibriaRequest, limits: SolverLimits) -> EquilibriaResult:
    model, parameters = resolve(request, limits)
    free = None if model.disease_free is None else disease_free_state(model, parameters)
    found = endemic_states(model, parameters)
    levels = [None] * len(found.laws) if found.levels is None else found.levels.tolist()
    return EquilibriaResult(
        **provenance(model, parameters),
        **_invasion(model, parameters, free),
        disease_free=None if free is None else _equilibrium(model, parameters, free),
        endemic=[_equilibrium(model, parameters, z.values, z.isolated) for z in found.states],
        conserved=[
            ConservedTotal(weights={n: w for n, w in named(model, law).items() if w}, value=level)
            for law, level in zip(found.laws, levels, strict=True)
        ],
        warnings=_warnings(found),
    )


def _equilibrium(
    model: Model, parameters: Parameters, state: Reals, isolated: bool | None = None
) -> Equilibrium:
    stability = uniform_stability(model, parameters, state)
    rate = stability.rate
    definitions = definition_values(model, parameters, state)
    return Equilibrium(
        state=named(model, state),
        definitions={name: finite(value) for name, value in definitions.items()},
        stable=stability.stable,
        leading_root=None if rate is None else ComplexNumber(re=rate.real, im=abs(rate.imag)),
        neutral_roots=stability.neutral,
        isolated=isolated is not False and not stability.neutral,
        reason=stability.reason,
    )


def _invasion(model: Model, parameters: Parameters, free: Reals | None) -> dict[str, Any]:
    answer: dict[str, Any] = dict.fromkeys(("r0", "invasion_rate", "next_generation", "reason"))
    if (gap := invasion_gap(model)) or free is None:
        return answer | {"reason": f'R0 and the invasion rate need "{gap}" in the model.'}
    try:
        rate = answer["invasion_rate"] = invasion_rate(model, parameters, free)
    except NotDifferentiableError as error:
        return answer | {"reason": str(error).replace("at this state", "at the disease-free state")}
    found = next_generation(model, parameters, free)
    # R0 is worth stating only if it is a threshold: above 1 exactly when infection grows.
    if found is None or (abs(found.r0 - 1) > 1e-9 and (found.r0 > 1) != (rate > 0)):
        reason = (
            "The linearised equations do not split into new infections and transitions under "
            "which each infection ends, so there is no finite R0. Use invasion_rate."
        )
        return answer | {"reason": reason}
    matrices = NextGeneration(
        variables=list(found.names),
        new_infections=found.new_infections.tolist(),
        transitions=found.transitions.tolist(),
    )
    return answer | {"r0": found.r0, "next_generation": matrices}


def _warnings(found: EndemicStates) -> list[str]:
    warnings = []
    if not all(zero.isolated for zero in found.states):
        warnings.append(
            "Some endemic states form a line or surface, of which one arbitrary member is listed. "
            'If a total is conserved, "disease_free" fixes its value.'
        )
    if not found.exhaustive:
        warnings.append(
            "So many sets of classes can stay empty that not all were tried; "
            "states in which some classes are empty may be missing."
        )
    return warnings


EQUILIBRIA = Analysis(EquilibriaRequest, EquilibriaResult, equilibria)
