"""Giving names and calls their meaning. The user's names win over ours."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, reduce

from solver.errors import InputError, LimitError, suggest
from solver.heartbeat import heartbeat
from solver.limits import SolverLimits
from solver.model.expression import ZERO, Expr, T, X, Y, node, number, substitute, walk
from solver.model.functions import ALIASES, NAMED
from solver.model.operators import OPERATORS, extents_of, is_constant
from solver.model.parser import decimal_comma, parse

BUILT_IN = {"x": X, "y": Y, "t": T, "pi": number(math.pi)}

_SHAPE = "shape"
"""The kind of a kernel or a distribution of delays, until the call around it takes it in."""
_KERNEL = "own kernel"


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
    return calls | shapes | {"pow": "pow(a, b)"} | functions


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
    heartbeat()
    with blaming(field):
        return {part.name for part in walk([parse(text, limits)]) if part.kind == "name"}


class Scope:
    """The names that an expression may use, each with the tree that it stands for."""

    def __init__(
        self,
        names: Mapping[str, Expr],
        limits: SolverLimits,
        kernels: Mapping[str, Callable[[Expr], Expr]] | None = None,
    ) -> None:
        self.kernels = kernels or {}
        self.names = BUILT_IN | dict(names)
        self.limits = limits

    def read(self, text: str, field: str) -> Expr:
        heartbeat()
        with blaming(field):
            tree = parse(text, self.limits)
            meaning: dict[Expr, Expr] = {}
            for part in walk([tree]):
                args = [meaning[arg] for arg in part.args]
                if part.kind == "name":
                    meaning[part] = self._look_up(part)
                elif part.kind == "call":
                    meaning[part] = self._call(part, args, text)
                else:
                    meaning[part] = node(part.kind, *args, value=part.value)
            return self._checked(meaning[tree])

    def _checked(self, expr: Expr) -> Expr:
        if expr.size > self.limits.expression_size:
            excess = f"With its definitions written out it has {expr.size:,} operations"
            raise LimitError("expression_size", self.limits.expression_size, excess)
        for part in walk([expr]):
            if part.kind == _KERNEL:
                raise InputError(f"The kernel {part.name} is used only as conv(u, {part.name}).")
            if part.kind == _SHAPE:
                raise InputError(f"{part.name} is used only as {OPERATORS[part.name].usage()}.")
        return expr

    def _look_up(self, part: Expr) -> Expr:
        if part.name in self.kernels:
            return node(_KERNEL, name=part.name)
        if part.name in self.names:
            return self.names[part.name]
        position = int(part.value)
        if factors := self._as_product(part.name):
            hint = f" For a product, write {'*'.join(factors)}."
        elif part.name in _usages():
            hint = f" The function is written {_usages()[part.name]}."
        elif part.name == "e":
            hint = " Write exp(a) for e^a."
        else:
            hint = suggest(part.name, self.names) + " A new parameter needs a value in parameters."
        message = f"'{part.name[:64]}' at position {position} is not defined.{hint}"
        raise InputError(message, position=position)

    def _as_product(self, word: str) -> list[str] | None:
        """Known names that spell `word` when run together, as in 'betaSI'."""
        splits: dict[int, list[str]] = {0: []}
        for end in range(1, min(len(word), 64) + 1):
            for start in list(splits):
                if word[start:end] in self.names:
                    splits.setdefault(end, [*splits[start], word[start:end]])
        return splits.get(len(word))

    def _call(self, part: Expr, args: list[Expr], text: str) -> Expr:
        name, position = ALIASES.get(part.name, part.name), int(part.value)
        if name not in _usages():
            hint = suggest(name, _usages())
            if name in self.names:
                hint = f" For a product, write {name}*(...)."
            message = f"'{name[:64]}' at position {position} is not a function.{hint}"
            raise InputError(message, position=position)
        arity = _usages()[name].count(",") + 1
        if len(args) > arity and (comma := decimal_comma(text, position)):
            raise comma
        if name in ("min", "max") and len(args) >= arity:
            return reduce(lambda left, right: node(name, left, right), args)
        if len(args) != arity:
            message = f"{name} at position {position} is written {_usages()[name]}."
            raise InputError(message, position=position)
        if name == "conv" and args[1].kind == _KERNEL:
            return self.kernels[args[1].name](args[0])
        return _apply(name, args, position)


def _apply(name: str, args: list[Expr], position: int) -> Expr:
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
        *some, other = (_usages()[shape] for shape, one in OPERATORS.items() if one.call == name)
        message = f"{name} at position {position} needs a kernel: {', '.join(some)} or {other}."
        raise InputError(message, position=position)
    extents, allowed, refused = extents_of(applied), "numbers and parameters", "x, y, t"
    if applied.kind == "delay":
        extents, allowed, refused = (
            substitute(extents, {T: ZERO}),
            "numbers, parameters and t",
            "x, y",
        )
    if not all(map(is_constant, extents)):
        raise InputError(
            f"The second argument of {name} at position {position} may hold only {allowed}; "
            f"it cannot vary with {refused} or a variable.",
            position=position,
        )
    return applied
