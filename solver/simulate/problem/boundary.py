"""From a boundary as it is written to one condition for each variable and side."""

from collections.abc import Iterator, Mapping, Sequence

from solver.errors import InputError, suggest
from solver.model.expression import ONE, ZERO, Expr, walk
from solver.model.names import canonical_name
from solver.model.operators import is_derivative, is_operator
from solver.model.program import evaluate
from solver.simulate.problem.inputs import Inputs
from solver.simulate.problem.problem import SIDES, Condition
from solver.simulate.problem.specification import Boundary, Wall

_FIELD = "domain.boundary"
_SIDES_NAMED = {**{side: (n,) for n, side in enumerate(SIDES)}, "x": (0, 1), "y": (2, 3)}
_DEFAULT = "default"

Rule = tuple[str | None, tuple[int, ...], Wall, str]
"""A variable or all, sides, a condition, and where in the request it stands."""


def read_boundary(
    given: Boundary, inputs: Inputs, is_radial: bool
) -> tuple[tuple[Condition, ...], ...]:
    """The rule that names a variable wins, and then the one that names fewer sides."""
    variables, sides = inputs.model.variables, tuple(range(2 * len(inputs.extent)))
    found = {name: [Condition()] * len(sides) for name in variables}
    rules = _rules(given, None, sides, _FIELD, variables)
    for name, chosen, spelt, field in sorted(rules, key=lambda r: (r[0] is not None, -len(r[1]))):
        condition = _condition(spelt, field, inputs)
        if is_radial:
            chosen = _off_centre(condition, chosen, inputs.extent[0][0], field)
        for one in variables if name is None else [name]:
            for side in chosen:
                found[one][side] = condition
    for axis in range(len(sides) // 2):
        ends = [side for one in found.values() for side in one[2 * axis : 2 * axis + 2]]
        if len({side.type == "periodic" for side in ends}) > 1:
            message = f"Along {'xy'[axis]}, periodic must hold at both ends and for every variable."
            raise InputError(message, _FIELD)
    _check_fixed_values(found)
    return tuple(tuple(one) for one in found.values())


def _off_centre(
    condition: Condition, sides: tuple[int, ...], radius: float, field: str
) -> tuple[int, ...]:
    """The centre of a disc is no wall."""
    if condition.type == "periodic":
        raise InputError("A radial domain has no periodic boundary.", field)
    if radius == 0 and sides == (0,) and condition.has_value:
        message = "x = 0 is the centre, and takes no condition. For an inner wall, start x above 0."
        raise InputError(message, field)
    return tuple(side for side in sides if side or radius)


def _check_fixed_values(found: Mapping[str, Sequence[Condition]]) -> None:
    """u = v and v = u would fix nothing."""

    def read_by(condition: Condition) -> list[str]:
        parts = walk([condition.value], stop=is_operator) if condition.type == "fixed" else []
        return [part.name for part in parts if part.kind == "variable"]

    for name, conditions in found.items():
        for side, condition in enumerate(conditions):
            if loop := [other for other in read_by(condition) if read_by(found[other][side])]:
                raise InputError(
                    f"On the {SIDES[side]} wall the fixed value of {name} holds {loop[0]}, whose "
                    "own value there holds a variable. Write it in variables that are free there, "
                    "or as a robin condition.",
                    _FIELD,
                )


def _rules(
    given: Boundary,
    name: str | None,
    sides: tuple[int, ...],
    field: str,
    variables: tuple[str, ...],
) -> Iterator[Rule]:
    if isinstance(given, Wall):
        yield name, sides, given, field
        return
    for key, inner in given.items():
        where, named = f"{field}.{key}", _SIDES_NAMED.get(key.strip().casefold(), ())
        if name is None and canonical_name(key) in variables:
            yield from _rules(inner, canonical_name(key), sides, where, variables)
        elif named and set(named) <= set(sides):
            yield from _rules(inner, name, named, where, variables)
        elif key == _DEFAULT:
            yield from _rules(inner, name, sides, where, variables)
        else:
            known = [side for side, numbers in _SIDES_NAMED.items() if set(numbers) <= set(sides)]
            known += [_DEFAULT, *(variables if name is None else ())]
            message = f"{key[:64]!r} in {field} is no side of this domain and no variable."
            raise InputError(message + suggest(key, known), where)


def _condition(spelt: Wall, field: str, inputs: Inputs) -> Condition:
    allowed = {"fixed": ("value",), "robin": ("value", "a", "b")}.get(spelt.type, ())
    for name in ("value", "a", "b"):
        if getattr(spelt, name) is not None and name not in allowed:
            hint = " A given slope is robin with a = 0 and b = 1." * (name == "value")
            raise InputError(f"A {spelt.type} boundary takes no {name}.{hint}", f"{field}.{name}")
    value = ZERO if spelt.value is None else _value(spelt.value, f"{field}.value", inputs)
    if spelt.type != "robin":
        return (
            Condition("fixed", ONE, ZERO, value, spelt.value) if allowed else Condition(spelt.type)
        )
    if spelt.a is None or spelt.b is None:
        raise InputError("A robin boundary, a*u + b*du/dn = value, needs a and b.", field)
    a, b = inputs.uniform(spelt.a, f"{field}.a"), inputs.uniform(spelt.b, f"{field}.b")
    if not (evaluate(a, inputs.numbers) or evaluate(b, inputs.numbers)):
        raise InputError("A robin boundary needs a or b to be other than zero.", field)
    return Condition("robin", a, b, value, spelt.value)


def _value(text: str, field: str, inputs: Inputs) -> Expr:
    value = inputs.read_with_state(text, field)
    if any(map(is_derivative, walk([value]))):
        message = f"{field} may hold variables, but no derivative in space. The slope is b*du/dn."
        raise InputError(message, field)
    return value
