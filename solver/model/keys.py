"""Which classes the keys of equations and flows name."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from difflib import SequenceMatcher

from solver.errors import InputError
from solver.heartbeat import heartbeat
from solver.limits import SolverLimits
from solver.model.arrows import ends_of
from solver.model.names import MAX_NAME_LENGTH, NAME_PATTERN, canonical_keys
from solver.model.scope import BUILT_IN, references
from solver.model.source import ModelSource

_OF = rf"({NAME_PATTERN})(?:\((?:x,)?(?:y,)?t\))?"
_RATE_OF = [
    re.compile(pattern)
    for pattern in (
        rf"({NAME_PATTERN})['\N{{PRIME}}\N{{RIGHT SINGLE QUOTATION MARK}}](?:\((?:x,)?(?:y,)?t\))?",
        rf"[d∂]{_OF}/[d∂]t",
        rf"(?:[d∂]/[d∂]t|∂_t|∂ₜ){_OF}",
        rf"(?:[d∂]/[d∂]t|∂_t|∂ₜ)\({_OF}\)",
    )
]
_MOST_COMPARED = SolverLimits.parameters
"""Flows. Each name is compared with all others, and more than this are past the usual limit."""
_ALIKE = 0.8
"""difflib's ratio for names of five letters that differ in one."""


def equation_keys(equations: Mapping[str, str]) -> dict[str, str]:
    """Under the names of their variables: S for S', dS/dt and ∂S/∂t. S_t is left as it is."""
    named: dict[str, str] = {}
    for key, text in equations.items():
        tight = "".join(key.split()) if len(key) < 2 * MAX_NAME_LENGTH else ""
        name = next((found[1] for one in _RATE_OF if (found := one.fullmatch(tight))), key)
        if name in named:
            raise InputError(f"'{name}' is given twice, once as {key!r}.", "model.equations")
        named[name] = text
    return canonical_keys(named, "model.equations")


def subscripted_keys(
    typed: Collection[str], source: ModelSource, parameters: Iterable[str], started: Iterable[str]
) -> dict[str, str]:
    """Those of the `typed` keys that are S_t for the equation of S, each with its S.

    A variable may also be named S_t. That reading wins unless the model needs the other: it reads
    an S that nothing defines, or uses S as only a variable can be used.
    """
    stems = {key: key[:-2] for key in typed if key.endswith("_t") and len(key) > 2}
    if not stems:
        return {}
    taken = {*source.definitions, *source.parameters, *source.kernels, *parameters}
    own = taken | source.equations.keys()
    classes = {*source.infected, *(source.disease_free or ()), *(source.new_infections or ())}
    classes |= {*started, *(end for key in source.flows for end in ends_of(key) if end)}
    read = _read_in(source.texts(), own)
    stems = {
        key: stem
        for key, stem in stems.items()
        if key not in read | classes and stem not in taken and stem not in typed
    }
    missing = ((read - BUILT_IN.keys()) | classes) - own
    is_needed = not missing.isdisjoint(stems.values()) or any(
        re.search(rf"(?<!\w){re.escape(stem)}(_[xy]+\b|\s*\()|[∇∂]|\bdiv\(", text)
        for key, stem in stems.items()
        for text in [source.equations[key][: SolverLimits.expression_length]]
    )
    return stems if is_needed or source.flows else {}


def check_flow_ends(source: ModelSource, started: Iterable[str]) -> None:
    """A flow may bring in a class, as "I -> R" does R. A misspelt one must not pass as that."""
    if len(source.flows) > _MOST_COMPARED:
        return
    ends = {key: ends_of(key) for key in source.flows}
    roles = {
        name: role
        for role in ("definition", "parameter", "kernel")
        for name in getattr(source, f"{role}s")
    }
    known = {*source.equations, *source.infected, *(source.disease_free or ()), *started}
    known |= _read_in(source.texts(), {*source.variables, *roles})
    named = Counter(end for pair in ends.values() for end in pair)
    for key, (origin, target) in ends.items():
        for name in filter(None, (origin, target)):
            if name in roles:
                message = f"'{name}' in the flow {key!r} is a {roles[name]}, not a class."
                raise InputError(message, f"model.flows.{key}")
            if name in known or named[name] > 1:
                continue
            if doubt := _doubt(name, origin, source):
                raise InputError(
                    f"'{name}' in the flow {key!r} is unknown: nothing else names it, and {doubt} "
                    f'If it is a class of its own, add "{name}": "0" to equations.',
                    f"model.flows.{key}",
                )


def _doubt(name: str, origin: str | None, source: ModelSource) -> str | None:
    heartbeat()
    for other in source.variables:
        if other != name and _is_slip(name, other):
            return f"it is much like '{other}'."
    if name == origin:
        return "the flow does not depend on it."
    fed = {ends_of(key)[1] for key in source.flows}
    for other in source.infected:
        if other not in fed and other != origin and _only_moves(other, source):
            return f"nothing flows into '{other}'."
    return None


def _is_slip(name: str, other: str) -> bool:
    """R1 and R2, or R_h and D_h, are different classes; Rr, r or Recoverd are slips."""

    def squeezed(word: str) -> str:
        return re.sub(r"(\D)\1+", r"\1", word.casefold().replace("_", ""))

    if squeezed(name) == squeezed(other):
        return True
    is_word = all(word.isalpha() and word[1:].islower() for word in (name, other))
    return is_word and SequenceMatcher(None, name.casefold(), other.casefold()).ratio() >= _ALIKE


def _only_moves(name: str, source: ModelSource) -> bool:
    """Whether its equation holds no other class, and no definition that might."""
    own = {*source.variables, *source.definitions}
    read = _read_in({f"model.equations.{name}": source.equations.get(name, "0")}, own)
    return read & own <= {name}


def _read_in(texts: Mapping[str, str], own: Collection[str]) -> set[str]:
    return set().union(*(references(text, own) for text in texts.values()))
