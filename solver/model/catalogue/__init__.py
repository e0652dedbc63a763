"""The named models: data files in this folder, with no code of their own."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files

from solver.errors import InputError, suggest
from solver.model.arrows import ends_of
from solver.model.keys import equation_keys
from solver.model.names import ValueT, canonical_keys, canonical_name
from solver.model.source import ModelSource, ParameterInfo


@cache
def catalogue_names() -> tuple[str, ...]:
    found = (entry.name for entry in files(__name__).iterdir())
    return tuple(sorted(name.removesuffix(".toml") for name in found if name.endswith(".toml")))


def catalogue_source(name: str, field: str = "model") -> ModelSource:
    """Capitals, underscores and typographic dashes in `name` do not matter."""
    plain = name.strip().casefold().translate(str.maketrans("_ \u2013\u2212\u2011", "-----"))
    if plain not in catalogue_names():
        message = f"The catalogue has no model {name[:64]!r}."
        raise InputError(message + suggest(plain, catalogue_names()), field)
    return _load(plain)


@cache
def _load(name: str) -> ModelSource:
    data = tomllib.loads(files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8"))
    entries = data.pop("parameters")
    return ModelSource(
        name=name,
        parameters={key: float(entry.pop("default")) for key, entry in entries.items()},
        parameter_info={key: ParameterInfo(**entry) for key, entry in entries.items()},
        infected=tuple(data.pop("infected")),
        **data,
    )


def extend(
    base: ModelSource,
    equations: Mapping[str, str] | None = None,
    definitions: Mapping[str, str] | None = None,
    parameters: Mapping[str, float | str] | None = None,
    infected: Sequence[str] | None = None,
    disease_free: Mapping[str, str] | None = None,
    new_infections: Mapping[str, str] | None = None,
    hopf_quantities: Mapping[str, str] | None = None,
    kernels: Mapping[str, str] | None = None,
    flows: Mapping[str, str | Mapping[str, str]] | None = None,
) -> ModelSource:
    """`base` with entries replaced or added. A name may change its role, say to a definition."""
    equations = equation_keys(equations or {})
    replaced = set(map(ends_of, flows := flows or {}))
    base = replace(base, flows={k: f for k, f in base.flows.items() if ends_of(k) not in replaced})
    if any(end in equations for key in base.flows for end in ends_of(key)):
        base = written_out(base)  # A new equation replaces the whole of the old, flows and all.
    definitions = canonical_keys(definitions or {}, "model.definitions")
    parameters = canonical_keys(parameters or {}, "model.parameters")
    kept_equations = _without(base.equations, definitions, parameters)
    variables = {**kept_equations, **equations}
    free = None if base.disease_free is None else _only(base.disease_free, variables)
    if disease_free is not None:
        free = {**(free or {}), **canonical_keys(disease_free, "model.disease_free")}
    if infected is None:
        infected = [name for name in base.infected if name in variables]
    # Formulas derived for the base's equations say nothing about changed ones.
    changed = flows or equations or definitions or parameters.keys() - base.parameters.keys()
    return replace(
        base,
        equations=variables,
        definitions={**_without(base.definitions, equations, parameters), **definitions},
        parameters={**_without(base.parameters, equations, definitions), **parameters},
        infected=tuple(map(canonical_name, infected)),
        disease_free=free,
        new_infections=canonical_keys(new_infections or {}, "model.new_infections") or None,
        hopf_quantities={
            **({} if changed else base.hopf_quantities),
            **canonical_keys(hopf_quantities or {}, "model.hopf_quantities"),
        },
        kernels={**base.kernels, **canonical_keys(kernels or {}, "model.kernels")},
        flows={**base.flows, **flows},
        name=None,
        extends=base.name,
        title="",
        citation="",
        notes="",
    )


def written_out(source: ModelSource) -> ModelSource:
    """A catalogue model with its flows, which all have a rate, as terms of its equations."""
    equations = dict(source.equations)
    for key, rate in source.flows.items():
        for end, sign in zip(ends_of(key), "-+", strict=True):
            if end is not None:
                term = rate if re.fullmatch(r"[\w*/]+", str(rate)) else f"({rate})"
                equations[end] = f"{equations[end]} {sign} {term}"
    return replace(source, equations=equations, flows={})


def _without(entries: Mapping[str, ValueT], *taken: Mapping[str, object]) -> dict[str, ValueT]:
    return {key: value for key, value in entries.items() if not any(key in one for one in taken)}


def _only(entries: Mapping[str, str], kept: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in entries.items() if key in kept}
