"""From the model in a request to the solver's, and back into a result."""

from collections.abc import Iterable, Mapping
from typing import Any

from schemas.model import ModelRequest, ResolvedModel, TypedModel
from solver.errors import InputError
from solver.limits import SolverLimits
from solver.model.build import build_model
from solver.model.catalogue import catalogue_source, extend
from solver.model.formulas import parameters_in, worked_out
from solver.model.homogeneity import USE_INVASIONS, coordinates_in, require_uniform_terms
from solver.model.keys import check_flow_ends, equation_keys, subscripted_keys
from solver.model.model import Model
from solver.model.names import canonical_keys, canonical_name
from solver.model.parameters import bind_parameters, check_range
from solver.model.source import ModelSource
from solver.version import VERSION


def model_source(
    choice: str | TypedModel, parameters: Iterable[str] = (), started: Iterable[str] | None = None
) -> ModelSource:
    """The names in the request's `parameters` and initial state settle what some keys mean."""
    if isinstance(choice, str):
        return catalogue_source(choice)
    base = ModelSource({})
    if choice.extends is not None:
        base = catalogue_source(choice.extends, "model.extends")
    fields, started = choice.model_dump(exclude={"extends"}), [*map(canonical_name, started or ())]
    source, typed = extend(base, **fields), equation_keys(choice.equations)
    if stems := subscripted_keys(typed, source, map(canonical_name, parameters), started):
        fields["equations"] = {stems.get(key, key): text for key, text in typed.items()}
        source = extend(base, **fields)
    if source.flows:
        check_flow_ends(source, started)
    return source


def resolve(request: ModelRequest, limits: SolverLimits) -> tuple[Model, dict[str, float]]:
    """A model that is the same at all places and times, and a checked value for each parameter."""
    model, overrides = _built(request.model, request.parameters, limits)
    require_uniform_terms(model)
    for name, formula in model.formulas.items():
        if used := coordinates_in(formula):
            field = f"parameters.{name}" if name in overrides else f"model.parameters.{name}"
            raise InputError(f"The parameter {name} depends on {used}. {USE_INVASIONS}", field)
    return model, bind_parameters(model, worked_out(model.formulas, _numbers(model, overrides)))


def read_model(
    choice: str | TypedModel, parameters: Mapping[str, object], limits: SolverLimits
) -> tuple[Model, dict[str, float | str]]:
    """Any model. A parameter that varies with place or time is described in words."""
    model, overrides = _built(choice, parameters, limits)
    given = {**model.source.parameters, **overrides}
    numbers = _numbers(model, overrides)
    for name, formula in model.formulas.items():
        if not coordinates_in(formula) and numbers.keys() >= set(parameters_in(formula)):
            numbers = worked_out({name: formula}, numbers)
    if len(numbers) == len(given):
        bind_parameters(model, numbers)
    for name, value in numbers.items():
        check_range(name, value, model.source.parameter_info.get(name))
    return model, {name: numbers.get(name, _in_words(value)) for name, value in given.items()}


def _built(
    choice: str | TypedModel, parameters: Mapping[str, object], limits: SolverLimits
) -> tuple[Model, dict[str, object]]:
    overrides = canonical_keys(parameters, "parameters")
    formulas = {name: given for name, given in overrides.items() if isinstance(given, str)}
    return build_model(model_source(choice, overrides), overrides, limits, formulas), overrides


def _numbers(model: Model, overrides: Mapping[str, object]) -> dict[str, float]:
    given = {**model.source.parameters, **overrides}
    return {name: value for name, value in given.items() if isinstance(value, float | int)}


def _in_words(given: object) -> str:
    if isinstance(given, str):
        return given
    return "time series" if hasattr(given, "times") else "array"


def resolved_model(model: Model) -> ResolvedModel:
    source = model.source
    return ResolvedModel(
        name=source.name,
        equations=dict(source.equations),
        definitions=dict(source.definitions),
        infected=list(model.infected),
        disease_free=None if source.disease_free is None else dict(source.disease_free),
        new_infections=None if source.new_infections is None else dict(source.new_infections),
        kernels=dict(source.kernels),
        flows={
            key: flow if isinstance(flow, str) else dict(flow) for key, flow in source.flows.items()
        },
    )


def provenance(model: Model, parameters: Mapping[str, object]) -> dict[str, Any]:
    """The fields of `ModelResult`."""
    return {"model": resolved_model(model), "parameters": dict(parameters), "version": VERSION}
