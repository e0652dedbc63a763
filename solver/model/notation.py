"""Derivatives, fluxes and earlier values as papers write them, in terms of the plain operators."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from solver.errors import InputError
from solver.model.expression import ONE, ZERO, Expr, T, X, Y, node

_MOST_GRADIENTS = 50
"""In one sum. Each factor outside its brackets is applied to every one of them."""


class Gradient(NamedTuple):
    """sign*factor*grad(operand)."""

    sign: int
    factor: Expr
    operand: Expr


Flux = tuple[Gradient, ...]
"""A sum of gradients: the only vector that an expression can hold."""


def along(axes: str, operand: Expr) -> Expr:
    """The derivative along each of `axes` in turn."""
    return reduce(lambda inner, axis: node(f"d{axis}", inner), axes, operand)


def gradient(operand: Expr) -> Flux:
    return (Gradient(1, ONE, operand),)


def divergence(flux: Flux) -> Expr:
    return _total(
        (sign, node("lap", operand) if factor is ONE else node("diffuse", operand, factor))
        for sign, factor, operand in flux
    )


def with_fluxes(kind: str, args: Sequence[Expr | Flux]) -> Expr | Flux:
    """Arithmetic in which some argument is a flux. The product of two is their dot product."""
    match kind, args:
        case "neg", [tuple(flux)]:
            return _reversed(flux)
        case "+" | "-", [tuple(one), tuple(other)]:
            if len(one) + len(other) > _MOST_GRADIENTS:
                raise InputError(f"A sum may have at most {_MOST_GRADIENTS} gradients.")
            return one + (other if kind == "+" else _reversed(other))
        case "*", [Expr() as scale, tuple(flux)]:
            return tuple(term._replace(factor=scale * term.factor) for term in flux)
        case "*", [tuple(flux), Expr() as scale]:
            return tuple(term._replace(factor=term.factor * scale) for term in flux)
        case "/", [tuple(flux), Expr() as scale]:
            return tuple(term._replace(factor=node("/", term.factor, scale)) for term in flux)
        case "*", [tuple(one), tuple(other)]:
            return _total(
                (a.sign * b.sign, a.factor * b.factor * _dot(a.operand, b.operand))
                for a in one
                for b in other
            )
    raise stray_gradient()


def stray_gradient() -> InputError:
    return InputError(
        "A gradient is a vector, so it must be inside div(...) with other gradients, as in "
        "div(D*grad(u)), or be multiplied by another. For the slope along x write dx(u), and for "
        "drift along x write -dx(v*u)."
    )


def _reversed(flux: Flux) -> Flux:
    return tuple(term._replace(sign=-term.sign) for term in flux)


def _dot(one: Expr, other: Expr) -> Expr:
    return sum((along(axis, one) * along(axis, other) for axis in "xy"), ZERO)


def _total(terms: Iterable[tuple[int, Expr]]) -> Expr:
    total = ZERO
    for sign, term in terms:
        total = total + term if sign > 0 else total - term
    return total


def lag_of(args: Sequence[Expr]) -> Expr | None:
    """tau from the arguments of I(t - tau) or I(x, t - tau), and zero from those of I(x, t).

    None if they name anything but this place, at this time or an earlier one.
    """
    for place, time in ((args, T), (args[:-1], args[-1]), (args[1:], args[0])):
        if tuple(place) in ((), (X,), (X, Y)) and (lag := _before_now(time)) is not None:
            return lag
    return None


def _before_now(time: Expr) -> Expr | None:
    terms: list[tuple[int, Expr]] = []
    while time.kind in ("+", "-"):
        terms.append((-1 if time.kind == "+" else 1, time.args[1]))
        time = time.args[0]
    is_negative = time.kind == "neg" or (time.kind == "number" and time.value < 0)
    terms.append((1, time.operand if time.args else -time) if is_negative else (-1, time))
    terms.reverse()
    if (-1, T) not in terms:
        return None
    terms.remove((-1, T))
    if terms and all(sign < 0 for sign, _ in terms):
        return None
    return _total(sorted(terms, key=lambda term: -term[0]))
