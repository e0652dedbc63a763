"""Giving names and calls their meaning. The user's names win over ours."""

import math
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, reduce

from solver.errors import InputError, LimitError
from solver.heartbeat import heartbeat
from solver.limits import SolverLimits
from solver.model import conditions, hints, notation
from solver.model.expression import ZERO, Expr, T, X, Y, node, number, substitute, walk
from solver.model.functions import ALIASES, NAMED
from solver.model.notation import Flux
from solver.model.operators import OPERATORS, extents_of, is_constant
from solver.model.parser import (
    AND,
    DIVERGENCE,
    GRADIENT,
    NABLA_SQUARED,
    NOT,
    OR,
    PARTIAL,
    check_length,
    parse,
)
from solver.model.spelling import LAPLACE, respelt, split_subscript, words_in

BUILT_IN = {"x": X, "y": Y, "t": T, "pi": number(math.pi)}

_SHAPE = "shape"
"""The kind of a kernel or a distribution of delays, until the call around it takes it in."""
_KERNEL = "own kernel"
_SIGN_STARTS = (AND, OR, NOT, GRADIENT, PARTIAL, LAPLACE)
SIGNS = {
    "grad": GRADIENT,
    "div": DIVERGENCE,
    "not": NOT,
    **{f"d{axes}": PARTIAL + axes for axes in ("xx", "xy", "yx", "yy")},
}
"""Calls that are another spelling of a sign."""
_YIELDING = {name: f"{name}(u)" for name in SIGNS} | {"ifelse": "ifelse(condition, a, b)"}
"""Calls that give way to a user's name. The rest are called even if a parameter has their name."""
_JOINS: dict[str, Callable[..., Expr]] = {
    AND: conditions.both,
    OR: conditions.either,
    NOT: conditions.negated,
}


@cache
def _usages() -> dict[str, str]:
    """How each name that can be called is written."""
    calls: dict[str, str] = {}
    shapes: dict[str, str] = {}
    for name, operator in OPERATORS.items():
        calls.setdefault(operator.call, operator.usage())
        if operator.call != name:
            shapes[name] = f"{name}({', '.join(extent.symbol for extent in operator.extents)})"
    functions = {name: f"{name}({', '.join('ab'[: f.arity])})" for name, f in NAMED.items()}
    return calls | shapes | {"pow": "pow(a, b)"} | functions | _YIELDING


def is_function(name: str, own: Container[str]) -> bool:
    return ALIASES.get(name, name) in _usages() and not (name in _YIELDING and name in own)


@contextmanager
def blaming(field: str) -> Iterator[None]:
    """Point errors that have no field yet at `field`."""
    try:
        yield
    except InputError as error:
        if not error.field:
            error.field = field
            error.args = (f"In {field}: {error}",)
        raise


def names_in(text: str, field: str, limits: SolverLimits) -> set[str]:
    """Those that could be parameters. In DΔI they are D and I, and also the whole word."""
    heartbeat()
    with blaming(field):
        check_length(text, limits)
    return words_in(text)[0] | _words(text, ())


def references(text: str, own: Container[str]) -> set[str]:
    """The names that it reads, if `own` are those defined. I_x and I(t - 1) read I."""
    heartbeat()
    return {word if word in own else split_subscript(word)[0] for word in _words(text, own)}


def _words(text: str, own: Container[str]) -> set[str]:
    alone, called = words_in(respelt(text, own))
    return alone | {word for word in called if not is_function(word, own)}


class Scope:
    """The names that an expression may use, each with the tree that it stands for."""

    def __init__(
        self,
        names: Mapping[str, Expr],
        limits: SolverLimits,
        kernels: Mapping[str, Callable[[Expr], Expr]] | None = None,
    ) -> None:
        self.kernels = kernels or {}
        self.names = BUILT_IN | dict(names) | {n: node(_KERNEL, name=n) for n in self.kernels}
        self.limits = limits

    def read(self, text: str, field: str) -> Expr:
        heartbeat()
        with blaming(field):
            tree = parse(text, self.limits, self.names)
            meaning: dict[Expr, Expr | Flux] = {}
            for part in walk([tree]):
                meaning[part] = self._meaning(part, [meaning[arg] for arg in part.args], text)
            return self._checked(meaning[tree])

    def _meaning(self, part: Expr, given: list[Expr | Flux], text: str) -> Expr | Flux:
        args = [arg for arg in given if isinstance(arg, Expr)]
        if part.kind == "name":
            return self._look_up(part, text)
        if part.kind != "call":
            if len(args) < len(given):
                return notation.with_fluxes(part.kind, given)
            return node(part.kind, *args, value=part.value)
        name, position = part.name, int(part.value)
        if name[0] not in _SIGN_STARTS:
            if not is_function(name, self.names):
                return self._at_a_time(part, args if args == given else [])
            _check_arity(name := ALIASES.get(name, name), len(given), text, position)
            name = SIGNS.get(name, name)
        if name == DIVERGENCE and not isinstance(given[0], Expr):
            return notation.divergence(given[0])
        if len(args) < len(given):
            raise notation.stray_gradient()
        if name == LAPLACE and part.operand.kind == "name" and not _holds(args[0], "variable"):
            word = part.operand.name
            raise InputError(
                f"'Delta{word}' at position {position} is not defined. A new parameter needs a "
                f"value in parameters. For the Laplacian, write lap({word}).",
                position=position,
            )
        if name == "conv" and args[1].kind == _KERNEL:
            return self.kernels[args[1].name](args[0])
        if name in _JOINS:
            pairs = zip(part.args, args, strict=True)
            return _JOINS[name](
                *(
                    arg if typed.name in _JOINS else conditions.as_condition(arg, position)
                    for typed, arg in pairs
                )
            )
        return _signed(name, args, position) or _apply(name, args, position)

    def _checked(self, expr: Expr | Flux) -> Expr:
        if not isinstance(expr, Expr):
            raise notation.stray_gradient()
        if expr.size > self.limits.expression_size:
            excess = f"With its definitions written out it has {expr.size:,} operations"
            raise LimitError("expression_size", self.limits.expression_size, excess)
        for part in walk([expr]):
            if part.kind == _KERNEL:
                raise InputError(f"The kernel {part.name} is used only as conv(u, {part.name}).")
            if part.kind == _SHAPE:
                raise InputError(f"{part.name} is used only as {OPERATORS[part.name].usage()}.")
        return expr

    def _known(self, word: str) -> Expr | None:
        """D_x is no derivative if D is a parameter: it is a parameter that was not given."""
        if word in self.names:
            return self.names[word]
        stem, axes = split_subscript(word)
        if stem in self.names and _holds(self.names[stem], "variable"):
            return notation.along(axes, self.names[stem])
        return None

    def _fields(self) -> list[str]:
        return [name for name, expr in self.names.items() if _holds(expr, "variable")]

    def _look_up(self, part: Expr, text: str) -> Expr:
        if (found := self._known(part.name)) is not None:
            return found
        position = int(part.value)
        hint = hints.undefined_name(
            part.name, text[: position - 1], self.names, self._fields(), _usages()
        )
        message = f"'{part.name[:64]}' at position {position} is not defined.{hint}"
        raise InputError(message, position=position)

    def _at_a_time(self, part: Expr, args: list[Expr]) -> Expr:
        """I(t - tau) and its kin. beta(t) could as well be a product, unless beta varies."""
        name, position = part.name, int(part.value)
        found, lag = self._known(name), notation.lag_of(args) if args else None
        varies = found is not None and (
            _holds(found, "variable") or (bool(found.args) and _holds(found, "coordinate"))
        )
        if found is not None and varies and lag is not None and _is_lag(lag):
            return found if lag is ZERO else node("delay", found, lag)
        if name in self.kernels:
            hint = f" The kernel is used as conv(u, {name})."
        else:
            hint = hints.uncallable_name(name, self.names, [name] * varies, _usages())
        message = f"'{name[:64]}' at position {position} is not a function.{hint}"
        raise InputError(message, position=position)


def _holds(expr: Expr, kind: str) -> bool:
    return any(part.kind == kind for part in walk([expr]))


def _is_lag(expr: Expr) -> bool:
    return is_constant(substitute([expr], {T: ZERO})[0])


def _check_arity(name: str, count: int, text: str, position: int) -> None:
    arity = _usages()[name].count(",") + 1
    if count > arity and (comma := hints.decimal_comma(text, position)):
        raise comma
    if count != arity and not (name in ("min", "max") and count > arity):
        message = f"{name} at position {position} is written {_usages()[name]}."
        raise InputError(message, position=position)


def _signed(name: str, args: list[Expr], position: int) -> Expr | Flux | None:
    """The meaning of ifelse, or of the sign of a derivative."""
    if name == "ifelse":
        return conditions.chosen(conditions.as_condition(args[0], position), *args[1:])
    if name in (NABLA_SQUARED, LAPLACE):
        return node("lap", *args)
    if name == GRADIENT:
        return notation.gradient(*args)
    if name == DIVERGENCE:
        raise InputError(
            f"The divergence at position {position} needs gradients in its brackets, as in "
            "div(D*grad(u)) or ∇·(D∇u). For a flux along x, write dx(v*u).",
            position=position,
        )
    if name.startswith(PARTIAL):
        if "t" in name:
            raise InputError(
                f"The derivative in time at position {position} cannot be on the right-hand side. "
                "Put the right-hand side of its own equation in its place.",
                position=position,
            )
        return notation.along(name.removeprefix(PARTIAL), *args)
    return None


def _apply(name: str, args: list[Expr], position: int) -> Expr:
    if name in ("min", "max"):
        return reduce(lambda left, right: node(name, left, right), args)
    if name == "pow" or name in NAMED:
        return node("^" if name == "pow" else name, *args)
    if name in OPERATORS and OPERATORS[name].call != name:
        return node(_SHAPE, *args, name=name)
    *first, last = args
    if last.kind == _SHAPE and OPERATORS[last.name].call == name:
        applied = OPERATORS[last.name].use([*first, *last.args])
    elif name in OPERATORS:
        applied = OPERATORS[name].use(args)
    else:
        shapes = (_usages()[shape] for shape, one in OPERATORS.items() if one.call == name != shape)
        raise InputError(
            f"{name} at position {position} needs a kernel: {', '.join(shapes)}, or a name from "
            "the model's kernels.",
            position=position,
        )
    is_fixed = applied.kind == "delay"
    if not all(map(_is_lag if is_fixed else is_constant, extents_of(applied))):
        allowed, refused = (", t", "") if is_fixed else ("", ", t")
        raise InputError(
            f"The second argument of {name} at position {position} may hold only numbers{allowed} "
            f"and parameters; it cannot vary with x, y{refused} or a variable.",
            position=position,
        )
    return applied
