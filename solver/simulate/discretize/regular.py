"""Rewriting rates so that they have a value on empty ground, and a solution at a switch."""

from collections.abc import Sequence

from solver.model.calculus import derivative, without
from solver.model.expression import ONE, TWO, ZERO, Expr, node, number, parameter, walk
from solver.simulate.problem.formulas import depends_on

_TINY = number(1e-290)
"""Changes no number that matters, and leaves room for a factor of 1e18 in what it divides."""
UNDEFINED = 1e200
"""A result beyond this was divided by nothing but that."""
RAMP = parameter("#ramp")
"""The width of a switch, as a share of the size of what it compares."""
_SWITCHES = ("<", "<=", "step", "sign")


def with_empty_ground(roots: Sequence[Expr]) -> tuple[Expr, ...]:
    """S*I/N is zero where N is, and so is S^(-0.1)*S, in whatever order they are multiplied."""

    def rule(part: Expr) -> Expr:
        if part.kind == "/" and _may_vanish(part.args[1]):
            return part.args[0] / (part.args[1] + _TINY)
        if part.kind != "^" or not _may_vanish(part.operand):
            return part
        base, exponent = part.args
        if exponent.kind == "number" and exponent.value >= 0:
            return part
        floor = _TINY ** (ONE / node("max", -exponent, ONE))
        return (base + node("<", exponent, ZERO) * floor) ** exponent

    done: dict[Expr, Expr] = {}
    for part in walk(roots, stop=_is_fixed_jump):  # Those are known by their very nodes.
        done[part] = part
        if part.args and not _is_fixed_jump(part):
            done[part] = rule(node(part.kind, *(done[arg] for arg in part.args), name=part.name))
    return tuple(done[root] for root in roots)


def _is_fixed_jump(part: Expr) -> bool:
    return part.kind in (*_SWITCHES, "floor", "mod") and "state" not in depends_on(part)


def _may_vanish(expr: Expr) -> bool:
    """Whether it varies, and is not plainly kept from zero, as 1 + I is."""
    offset = expr.kind == "+" and any(arg.kind == "number" and arg.value for arg in expr.args)
    return bool(depends_on(expr) - {"t"}) and not offset


def switches_in(equations: Sequence[Expr]) -> list[Expr]:
    """The comparisons of the state at which a rate jumps. I*(I > 0) holds none."""

    def jumps_at(switch: Expr, equation: Expr) -> bool:
        change, margin = derivative(equation, switch), margin_of(switch)
        while margin.kind == "neg":
            margin = margin.operand
        return change is not ZERO and without(margin, change) is not ZERO

    candidates = (p for p in walk(equations) if p.kind in _SWITCHES and "state" in depends_on(p))
    return [part for part in candidates if any(jumps_at(part, one) for one in equations)]


def margin_of(switch: Expr) -> Expr:
    """What is positive where it is on."""
    return switch.args[1] - switch.args[0] if switch.args[1:] else switch.operand


def switch_size(index: int) -> Expr:
    """The typical size of the margin of a switch that compares with zero."""
    return parameter(f"#switch:{index}")


def with_ramps(equations: Sequence[Expr]) -> tuple[Expr, ...]:
    """Each switch becomes a steep ramp, which has the switch's own value at its threshold.

    A solution that crosses passes through it, and one that is pushed back from both sides rests in
    it, at the mixture of the two rates that keeps it there. As the ramp narrows that is Filippov's
    solution.
    It narrows with the step tolerance, so comparing runs shows its error.
    """
    switches = switches_in(equations)
    done: dict[Expr, Expr] = {}
    for part in walk(equations):
        args = [done[arg] for arg in part.args]
        done[part] = node(part.kind, *args, name=part.name) if args else part
        if part in switches:
            done[part] = _ramp(done[part], switch_size(switches.index(part)))
    return tuple(done[equation] for equation in equations)


def _ramp(switch: Expr, size: Expr) -> Expr:
    margin = margin_of(switch)
    if len(terms := _terms(margin)) > 1:
        size = sum((node("abs", term) for term in terms), _TINY)
    shift = {"<": ZERO, "<=": ONE}.get(switch.kind, number(0.5))
    ramp = node("min", node("max", margin / (RAMP * size) + shift, ZERO), ONE)
    return TWO * ramp - ONE if switch.kind == "sign" else ramp


def _terms(expr: Expr) -> list[Expr]:
    parts = walk([expr], stop=lambda part: part.kind not in ("+", "-", "neg"))
    return [part for part in parts if part.kind not in ("+", "-", "neg")]
