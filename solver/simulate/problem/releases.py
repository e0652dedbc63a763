"""Reading releases at a point."""

from collections.abc import Collection, Iterator

from solver.errors import InputError, LimitError
from solver.model.build import require_variable
from solver.model.expression import number
from solver.model.names import canonical_name
from solver.model.program import evaluate
from solver.simulate.problem.inputs import Inputs
from solver.simulate.problem.problem import Release
from solver.simulate.problem.specification import Introduction, Specification

_LEAST_SPREAD = {1: 1 / 500, 2: 1 / 100}
"""Of the shorter side, by dimensions: small in a picture, and cheap to resolve."""


def read_releases(
    given: Specification, inputs: Inputs, diffusing: Collection[str]
) -> Iterator[Release]:
    """A variable that does not diffuse would stay a point, which no grid could show."""
    if (count := len(given.introduce)) > (allowed := inputs.limits.events):
        raise LimitError("events", allowed, f"There are {count:,} releases", "introduce")
    for index, one in enumerate(given.introduce):
        field, name = f"introduce.{index}", canonical_name(one.variable)
        require_variable(name, inputs.model.variables, f"{field}.variable")
        amount = one.count
        size = (
            inputs.uniform(amount, f"{field}.count") if isinstance(amount, str) else number(amount)
        )
        if not 0 <= evaluate(size, inputs.numbers) < 1e100:
            raise InputError(f"{field}.count must lie between 0 and 1e100.", f"{field}.count")
        spread = one.spread or 0.0
        if not (spread or name in diffusing or inputs.is_mixed):
            shorter = min(upper - lower for lower, upper in inputs.extent)
            spread = float(f"{_LEAST_SPREAD[len(inputs.extent)] * shorter:.2g}")
        yield Release(inputs.model.variables.index(name), size, _place(one, given, field), spread)


def _place(one: Introduction, given: Specification, field: str) -> tuple[float, ...]:
    place = [0.0 if given.is_radial and one.x is None else one.x, one.y]
    for axis, (name, at) in enumerate(zip("xy", place, strict=True)):
        if (at is None) == (axis < len(given.extent)):
            cause = f"needs its {name}" if at is None else f"has {name}, and the domain has none"
            raise InputError(f"{field} {cause}.", f"{field}.{name}")
        if at is not None and not given.extent[axis][0] <= at <= given.extent[axis][1]:
            lower, upper = given.extent[axis]
            message = f"{field} at {name} = {at:g} is outside {lower:g} to {upper:g}."
            raise InputError(message, f"{field}.{name}")
    return tuple(at for at in place if at is not None)
