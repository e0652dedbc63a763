"""From a model's text to a checked model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

from solver.errors import InputError, LimitError, suggest
from solver.limits import SolverLimits
from solver.model.expression import ZERO, Expr, parameter, variable, walk
from solver.model.flows import all_flows, infections, read_flows, with_flows
from solver.model.formulas import read_formulas
from solver.model.kernels import read_kernels
from solver.model.model import Model
from solver.model.operators import is_constant, operators_in
from solver.model.parser import check_length
from solver.model.scope import BUILT_IN, Scope, blaming, names_in, references
from solver.model.source import ModelSource

HOPF_FIGURES = ("speed", "wavelength", "period")


@dataclass(frozen=True)
class _Recipe:
    """Makes a source, which holds dictionaries, usable as a cache key."""

    text: str
    new_parameters: tuple[str, ...]
    replaced: frozenset[str]
    """The model's formulas that the request replaces."""
    formulas: tuple[tuple[str, str], ...]
    limits: SolverLimits
    source: ModelSource = field(compare=False)


def build_model(
    source: ModelSource,
    supplied: Iterable[str] = (),
    limits: SolverLimits | None = None,
    formulas: Mapping[str, str] | None = None,
) -> Model:
    """`supplied` names the parameters that a request gives beside the model's own, and `formulas`
    has the text of those among them that `Model.formulas` is to hold."""
    supplied = list(supplied)
    new = tuple(name for name in supplied if name not in source.parameters)
    replaced = frozenset(name for name in supplied if isinstance(source.parameters.get(name), str))
    texts = tuple((formulas or {}).items())
    limits = limits or SolverLimits()
    return _build(_Recipe(source.fingerprint, new, replaced, texts, limits, source))


def scope_of(model: Model, limits: SolverLimits, parameters: Iterable[str] = ()) -> Scope:
    """All the names that the model's equations may use, and these further parameters."""
    leaves = {name: parameter(name) for name in (*model.parameters, *parameters)}
    variables = {name: variable(name) for name in model.variables}
    return Scope({**model.definitions, **leaves, **variables}, limits, model.kernels)


@lru_cache(maxsize=256)
def _build(recipe: _Recipe) -> Model:
    source, limits = recipe.source, recipe.limits
    parameters = (*source.parameters, *recipe.new_parameters)
    _check_counts(source, len(parameters), limits)
    _check_distinct(source)
    for where, text in source.texts().items():
        with blaming(where):
            check_length(text, limits)
    _check_new_parameters(recipe)
    leaves = {name: parameter(name) for name in parameters}
    kernels = read_kernels(source.kernels, leaves, limits)
    scope = Scope(leaves | {name: variable(name) for name in source.variables}, limits, kernels)
    definitions = _read_definitions(source.definitions, scope)
    own = {
        name: scope.read(source.equations.get(name, "0"), f"model.equations.{name}")
        for name in source.variables
    }
    flows, stages = read_flows(source.flows, own, scope)
    equations = with_flows(own, all_flows(flows, stages))
    _check_size(equations, limits, "model.equations" if source.equations else "model.flows")
    infected, named = _read_infected(source), _read_new_infections(source, scope)
    terms = {f"model.equations.{name}": row for name, row in own.items()}
    terms |= {flow.field: flow.rate for flow in flows}
    for name, row in zip(source.variables, named or (), strict=False):
        terms[f"model.new_infections.{name}"] = row
    return Model(
        source=source,
        variables=source.variables,
        equations=equations,
        definitions=definitions,
        parameters=parameters,
        infected=infected,
        disease_free=_read_disease_free(source, scope),
        new_infections=named or infections(source.variables, infected, flows, stages),
        hopf_quantities=_read_hopf_quantities(source, leaves, limits),
        terms=terms,
        formulas=_read_formulas(recipe, scope),
        kernels=kernels,
        own_equations=own,
        flows=flows,
        stages=stages,
    )


def _check_counts(source: ModelSource, parameters: int, limits: SolverLimits) -> None:
    if not source.variables:
        raise InputError("A model needs at least one equation or flow.", "model.equations")
    for what, count, limit in (
        ("equations", len(source.variables), "variables"),
        ("parameters", parameters, "parameters"),
        ("definitions", len(source.definitions), "parameters"),
        ("flows", len(source.flows), "parameters"),
        ("hopf_quantities", len(source.hopf_quantities), "parameters"),
    ):
        if count > getattr(limits, limit):
            excess = f"The model has {count:,} {what}"
            raise LimitError(limit, getattr(limits, limit), excess, f"model.{what}")


def _check_size(equations: tuple[Expr, ...], limits: SolverLimits, field: str) -> None:
    if (size := sum(equation.size for equation in equations)) > limits.expression_size:
        excess = f"With its definitions written out the model has {size:,} operations"
        raise LimitError("expression_size", limits.expression_size, excess, field)
    if (count := len(operators_in(equations))) > limits.operators:
        excess = f"The model uses {count:,} operators"
        raise LimitError("operators", limits.operators, excess, field)


def _check_distinct(source: ModelSource) -> None:
    roles = dict.fromkeys(source.variables, "variable")
    for role in ("definition", "parameter", "kernel"):
        for name in getattr(source, f"{role}s"):
            if name in roles:
                message = f"'{name}' is both a {roles[name]} and a {role}; rename one."
                raise InputError(message, f"model.{role}s.{name}")
            roles[name] = role


def _check_new_parameters(recipe: _Recipe) -> None:
    """A value that nothing would read is a misspelling, and must not pass in silence."""
    source, new = recipe.source, recipe.new_parameters
    if not new:
        return
    wanted: set[str] = set()
    texts = source.texts() | {f"parameters.{name}": text for name, text in recipe.formulas}
    for where, text in texts.items():
        step = {"z", "zx", "zy"} if where.startswith("model.kernels.") else set()
        wanted |= names_in(text, where, recipe.limits) - step
    wanted -= {*source.variables, *source.definitions, *source.kernels}
    wanted -= {"x", "y", "t"} if source.name is None else set(BUILT_IN)
    for name in new:
        if name in source.variables or name in source.definitions:
            role = "variable" if name in source.variables else "definition"
            raise InputError(f"'{name}' is a {role}, not a parameter.", f"parameters.{name}")
        if name not in wanted:
            hint = suggest(name, dict.fromkeys([*source.parameters, *sorted(wanted)]))
            raise InputError(f"The model has no parameter '{name}'.{hint}", f"parameters.{name}")


def _read_formulas(recipe: _Recipe, scope: Scope) -> dict[str, Expr]:
    own = {
        name: given
        for name, given in recipe.source.parameters.items()
        if isinstance(given, str) and name not in recipe.replaced
    }
    fields = {name: f"model.parameters.{name}" for name in own}
    fields |= {name: f"parameters.{name}" for name, _ in recipe.formulas}
    return read_formulas(own | dict(recipe.formulas), fields, scope)


def _read_definitions(texts: Mapping[str, str], scope: Scope) -> dict[str, Expr]:
    """Read in order of dependence, adding each to `scope`."""
    own = {*scope.names, *texts}
    uses = {name: sorted(references(text, own) & texts.keys()) for name, text in texts.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"Definitions go round in a circle: {' uses '.join(cycle)}."
        raise InputError(message, f"model.definitions.{cycle[0]}") from None
    scope.names |= dict.fromkeys(texts, ZERO)  # Each wins over notation, even before it is read.
    for name in order:
        scope.names[name] = scope.read(texts[name], f"model.definitions.{name}")
    return {name: scope.names[name] for name in texts}


def require_variable(name: str, variables: Iterable[str], field: str) -> None:
    if name not in variables:
        message = f"{name[:64]!r} in {field.split('.')[-1]} is not a variable of the model."
        raise InputError(message + suggest(name, variables), field)


def _read_infected(source: ModelSource) -> tuple[str, ...]:
    for name in source.infected:
        require_variable(name, source.variables, "model.infected")
    return tuple(dict.fromkeys(source.infected))


def _read_disease_free(source: ModelSource, scope: Scope) -> tuple[Expr, ...] | None:
    if source.disease_free is None:
        return None
    state = dict.fromkeys(source.variables, ZERO)
    for name, text in source.disease_free.items():
        require_variable(name, source.variables, "model.disease_free")
        state[name] = scope.read(text, f"model.disease_free.{name}")
        if not is_constant(state[name]):
            message = f"The disease-free value of {name} may hold only numbers and parameters."
            raise InputError(message, f"model.disease_free.{name}")
    return tuple(state.values())


def _read_new_infections(source: ModelSource, scope: Scope) -> tuple[Expr, ...] | None:
    if not source.new_infections:
        return None
    terms, infected = dict.fromkeys(source.variables, ZERO), set(map(variable, source.infected))
    for name, text in source.new_infections.items():
        require_variable(name, source.variables, "model.new_infections")
        where = f"model.new_infections.{name}"
        if name not in source.infected:
            raise InputError(f'{name} takes new infections, so add it to "infected".', where)
        terms[name] = term = scope.read(text, where)
        if term is not ZERO and infected.isdisjoint(walk([term])):
            message = f"The new infections of {name} must depend on an infected class."
            raise InputError(message, where)
    _check_size(tuple(terms.values()), scope.limits, "model.new_infections")
    return tuple(terms.values())


def _read_hopf_quantities(
    source: ModelSource, parameters: Mapping[str, Expr], limits: SolverLimits
) -> dict[str, Expr]:
    scope = Scope({**parameters, **{name: variable(name) for name in HOPF_FIGURES}}, limits)
    quantities = {}
    for name, text in source.hopf_quantities.items():
        where = f"model.hopf_quantities.{name}"
        quantities[name] = expr = scope.read(text, where)
        if operators_in([expr]) or any(part.kind == "coordinate" for part in walk([expr])):
            message = f"{name} may hold only parameters and {', '.join(HOPF_FIGURES)}."
            raise InputError(message, where)
    return quantities
