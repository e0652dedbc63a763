"""The passes that are generated from a plan. docs/generated-code.md gives their convention."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal

from solver.model.expression import Expr, T, walk
from solver.simulate.codegen.elementary import LONG_CHAINS, VECTOR_FUNCTIONS, whole_power
from solver.simulate.codegen.ir import LANES, Code
from solver.simulate.codegen.loading import Functions, load_functions
from solver.simulate.codegen.rewrites import as_exponentials, places_of, with_stencils_merged
from solver.simulate.discretize.plan import MOMENT, Phase, Plan, Routine
from solver.simulate.discretize.stencils import Stencil, axis_of, stencil_of

_ARGUMENTS = (
    *(f"i64 %{name}" for name in ("source", "target", "extras", "constants")),
    *(f"i64 %{name}" for name in ("start", "stop", "stride", "pitch")),
    *(f"double %{name}" for name in ("t", "gain", "keep")),
)
_STRIP = 1024
"""Cells: 8 kB for each chain, so that several stay in the first cache until they are read."""
_CHAIN_LANES = 16
"""Two vectors at a time keep the processor busy while each waits for its last step."""
_MOST_CHAINS, _MOST_PARTS_IN_CHAINS = 32, 2000
"""Each takes a strip of the stack, and forms its own argument even if others share it."""


@dataclass(frozen=True)
class Pass:
    """Slots below `components` are the source state's; the rest follow in `extras`."""

    results: Sequence[tuple[Expr, int]]
    """Each expression, with the slot that receives it."""
    inputs: Mapping[Expr, int]
    constants: Mapping[Expr, int]
    components: int
    final: bool = False
    """If so, results go to the target's arrays: gain*result, plus the source if `keep` is 1."""

    def is_given(self, expr: Expr) -> bool:
        return expr in self.inputs or expr in self.constants or expr.kind == "stencil"

    def is_uniform(self, expr: Expr) -> bool:
        return expr in self.constants or expr.kind == "number"


def pass_name(
    plan: Plan, routine: Routine, job: Literal["moment", "walls", "phase"], index: int
) -> str:
    return f"pass_{plan.routines.index(routine)}_{job}_{index}"


@lru_cache(maxsize=64)
def compile_plan(plan: Plan) -> Functions:
    return load_functions(plan_code(plan))


def plan_code(plan: Plan) -> list[Code]:
    return [code for routine in plan.routines for code in _routine_code(plan, routine)]


def _routine_code(plan: Plan, routine: Routine) -> Iterator[Code]:
    leaves = [part for part in plan.slots if part.kind == "variable"]
    ready = [*leaves, *plan.fixed, *routine.lagged]

    def code(name: str, results: list[tuple[Expr, int]], final: bool = False) -> Code:
        inputs = {part: plan.slots[part] for part in ready}
        return _pass_code(name, Pass(results, inputs, plan.constants, len(plan.names), final))

    def early(job: Literal["walls", "phase"], phases: Sequence[Phase]) -> Iterator[Code]:
        for index, phase in enumerate(phases):
            ready.extend(phase.sums)
            if results := [(part, plan.slots[part]) for part in phase.computed]:
                yield code(pass_name(plan, routine, job, index), results)
            ready.extend(phase.computed)

    for index, moment in enumerate(routine.moments):
        yield code(pass_name(plan, routine, "moment", index), [(moment, plan.slots[MOMENT])])
    given = len(ready)
    yield from early("walls", routine.wall_phases)
    del ready[given:]  # Their ghosts were not filled yet.
    *phases, last = routine.phases
    yield from early("phase", phases)
    ready += last.sums
    name = pass_name(plan, routine, "phase", len(phases))
    yield code(name, [(part, n) for n, part in enumerate(routine.results)], True)


def _pass_code(name: str, work: Pass) -> Code:
    """Exponentials, logarithms and merged stencils get loops of their own, a strip at a time.

    Each is a long chain of dependent steps. Alone in a loop, several chains fit in the registers
    and run side by side.
    """
    code = Code(name, _ARGUMENTS)
    results, slots = zip(*work.results, strict=True)
    merged = [with_stencils_merged(expr, work.is_given, work.is_uniform) for expr in results]
    exprs = as_exponentials(merged, work.is_given)
    rooms = {part: code.reserve(_STRIP) for part in _chains(exprs, work)}
    strip = _STRIP if rooms else 1 << 40
    (first,) = code.begin_loop("strips", "%start")
    end = code.value(f"add i64 {first}, {strip}")
    end = code.value(f"select i1 {code.value(f'icmp slt i64 {end}, %stop')}, i64 {end}, i64 %stop")
    kept: dict[Expr, str] = {}
    for index, (part, room) in enumerate(rooms.items()):
        loop = _Loop(code, work, f"chain_{index}", _CHAIN_LANES, first, kept)
        code.store(code.offset(room, loop.place), loop.value(part))
        loop.close(end)
        kept[part] = room
    loop = _Loop(code, work, "cells", LANES, first, kept)
    for expr, slot in zip(exprs, slots, strict=True):
        loop.deliver(expr, slot)
    loop.close(end)
    code.end_loop("strips", strip, "%stop")
    return code


def _chains(exprs: Sequence[Expr], work: Pass) -> list[Expr]:
    """Inner ones first."""
    found: dict[Expr, None] = {}
    room = _MOST_PARTS_IN_CHAINS
    for part in walk(exprs, stop=work.is_given):
        if part.kind in (*LONG_CHAINS, "neighbours") and not work.is_given(part):
            room -= len(walk([part], stop=lambda one: one in found or work.is_given(one)))
            if room < 0 or len(found) == _MOST_CHAINS:
                break
            found[part] = None
    return list(found)


class _Loop:
    """Over the cells of a strip. `kept` has the addresses of what earlier loops found."""

    def __init__(
        self, code: Code, work: Pass, name: str, lanes: int, first: str, kept: Mapping[Expr, str]
    ) -> None:
        self.code, self.work, self.name, self.kept = code, work, name, kept
        code.lanes = lanes
        constants = code.pointer("%constants")
        self.values = {T: code.spread("%t")} | {
            expr: code.spread(code.scalar(constants, index))
            for expr, index in work.constants.items()
        }
        self.gain = code.spread("%gain")
        self.keeps = code.compare("ogt", code.spread("%keep"), code.constant(0))
        (self.cell,) = code.begin_loop(name, first)
        self.place = code.value(f"sub i64 {self.cell}, {first}")

    def close(self, end: str) -> None:
        self.code.end_loop(self.name, self.code.lanes, end)

    def value(self, expr: Expr) -> str:
        for part in walk([expr], stop=self._is_given):
            if part not in self.values:
                self.values[part] = self._compute(part)
        return self.values[expr]

    def deliver(self, expr: Expr, slot: int) -> None:
        code, value = self.code, self.value(expr)
        if not self.work.final:
            code.store(self._address(slot), value)
            return
        kept = code.constant(0)
        if slot < self.work.components:
            kept = code.select(self.keeps, code.load(self._address(slot)), kept)
        code.store(self._cell_in("%target", slot), code.add(kept, code.multiply(self.gain, value)))

    def _is_given(self, expr: Expr) -> bool:
        return expr in self.values or expr in self.kept or self.work.is_given(expr)

    def _compute(self, expr: Expr) -> str:
        code = self.code
        if expr in self.kept:
            return code.load(code.offset(self.kept[expr], self.place))
        if expr in self.work.inputs:
            return code.load(self._address(self.work.inputs[expr]))
        if expr.kind == "number":
            return code.constant(expr.value)
        if expr.kind == "stencil":
            centre = self._address(self.work.inputs[expr.operand])
            return self._stencil(stencil_of(expr), centre, axis_of(expr))
        args = [self.values[arg] for arg in expr.args]
        if expr.kind == "neighbours":
            return self._neighbours(expr, args[1:])
        if expr.kind == "^":
            return whole_power(code, args[0], int(expr.args[1].value))
        return VECTOR_FUNCTIONS[expr.kind](code, *args)

    def _neighbours(self, expr: Expr, weights: Sequence[str]) -> str:
        code, centre = self.code, self._address(self.work.inputs[expr.operand])
        middle, total = code.load(centre), code.constant(0)
        for (axis, cells), weight in zip(places_of(expr), weights, strict=True):
            drop = code.subtract(middle, self._beside(centre, axis, cells))
            total = code.subtract(total, code.multiply(weight, drop))
        return total

    def _beside(self, centre: str, axis: int, cells: int) -> str:
        step = self.code.value(f"mul i64 %pitch, {cells}") if axis else cells
        return self.code.load(self.code.offset(centre, step))

    def _stencil(self, stencil: Stencil, centre: str, axis: int) -> str:
        """Summed as differences, so that a uniform state gives exactly zero."""
        code, at = self.code, partial(self._beside, centre, axis)
        middle = at(0)
        twice = code.add(middle, middle)
        total = middle if stencil.is_mean else None
        for ahead, behind, weight in stencil.pairs:
            if stencil.odd:
                difference = code.subtract(at(ahead), at(behind))
            else:
                difference = code.subtract(code.add(at(ahead), at(behind)), twice)
            term = code.multiply(code.constant(weight), difference)
            total = term if total is None else code.add(total, term)
        assert total is not None
        return total

    def _address(self, slot: int) -> str:
        if slot < self.work.components:
            return self._cell_in("%source", slot)
        return self._cell_in("%extras", slot - self.work.components)

    def _cell_in(self, block: str, slot: int) -> str:
        code = self.code
        first = code.offset(code.pointer(block), code.value(f"mul i64 %stride, {slot}"))
        return code.offset(first, self.cell)
